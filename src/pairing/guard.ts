// This folder checks that a database and a store belong together, so that a restored or copied database, or a missing
// volume, never costs a file. The store holds a small file, the marker, and the database holds a matching row.
// standing.ts lists what comparing the two can show.

import { setTimeout as sleep } from 'node:timers/promises'
import type { Logger } from 'pino'
import { grouped } from '../db/group.js'
import type { Db, UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import type { Store } from '../storage/store.js'
import { readMarker } from './marker.js'
import { Pairing, type View } from './pairing.js'
import { StoreRows } from './rows.js'
import { EXPLANATIONS, isAbsence, isLapse, type Standing } from './standing.js'

// A "look" compares the marker with its row. A "move" raises the generation, a counter in both, so that older copies of
// the database fall behind the marker.

/** How long a look serves for writing, and how long a move that nobody waits for is put off. */
const RECENT_MS = 1_000
/** An upload that is finished this soon after its start is answered before the marker moves. */
const QUICK_UPLOAD_MS = 250
const LOOK_EVERY_MS = 10_000
/** An idle server moves the marker too, so that even an exact copy of its database is soon behind. */
const MOVE_EVERY_LOOKS = 3
/** The longest that a request, whose change is already committed, waits for the marker to move. */
const LONGEST_WAIT_MS = 3_000

export interface GuardOptions {
  db: Db
  store: Store
  log: Logger
  onStanding(standing: Standing): void
}

/** Decides what this database may do to a store, by the marker there. Refusals are `storage_unavailable`. */
export class StoreGuard {
  readonly #options: GuardOptions
  readonly #rows: StoreRows
  readonly #pairing: Pairing
  readonly #look = sharedRun(() => this.#lookNow())
  readonly #move = sharedRun(() => {
    this.#latestMove = this.#moveNow()
    return this.#latestMove
  })
  #latestMove: Promise<View> | undefined
  #last: { view: View; at: number } | null = null
  #ticker: NodeJS.Timeout | undefined
  #pendingMove: NodeJS.Timeout | undefined
  #isClosed = false

  /**
   * The guard opens whatever it finds: a server that may not write still serves what it can, and recovers by itself.
   */
  static async open(options: GuardOptions): Promise<StoreGuard> {
    const guard = new StoreGuard(options, await StoreRows.open(options.db, options.store.name))
    await guard.#look().catch((err: unknown) => options.log.warn({ err }, 'could not check the marker'))
    return guard
  }

  private constructor(options: GuardOptions, rows: StoreRows) {
    this.#options = options
    this.#rows = rows
    this.#pairing = new Pairing(options.db, options.store, rows)
  }

  /** Keeps looking and moving the marker while no request does. Only a server needs this. */
  watch(): void {
    let looks = 0
    // Outages are reported by the requests and probes that meet them.
    const tick = (): Promise<unknown> => (++looks % MOVE_EVERY_LOOKS === 0 ? this.#move() : this.#look())
    this.#ticker = setInterval(() => tick().catch(() => {}), LOOK_EVERY_MS).unref()
  }

  /** Throws if something else is in the store's place. While all is well it needs no query. */
  async requirePresent(): Promise<void> {
    const known = this.#last?.view
    const marker = await readMarker(this.#options.store)
    if (marker && known && !isAbsence(known.standing) && marker.token === known.marker?.token) return
    const { standing, row } = await this.#look()
    if (isAbsence(standing)) throw refusal(standing)
    // The store is back, but the caller's work may have fallen in the time when it was not.
    if (marker?.storeId !== row?.store_id) throw refusal('missing')
  }

  /** Throws unless bytes may be removed now. */
  async requireOwn(): Promise<void> {
    const { standing } = await this.#look()
    if (standing !== 'current') throw refusal(standing)
  }

  /**
   * Throws unless the upload may be written. Once another database may know more of the store (a `Lapse`), uploads from
   * before then are refused: that database may have finished them.
   */
  async requireWritable(uploadId: string): Promise<void> {
    const { standing, row } = await this.#recent()
    if (isAbsence(standing)) throw refusal(standing)
    if (!isLapse(standing)) this.#moveSoon()
    else if (!row || (await this.#rows.isShared(row, uploadId))) throw refusal(standing)
  }

  /**
   * Call after a commit that made an upload's bytes worth keeping, and before its answer. Once it resolves, an
   * earlier copy of the database will leave them alone. It never throws: a move that fails is made later.
   */
  async keep(uploadId: string): Promise<void> {
    const told = this.#moveOrObject(uploadId).catch((err: unknown) => {
      this.#options.log.warn({ err, uploadId }, 'could not move the marker')
      this.#moveSoon()
    })
    await Promise.race([told, sleep(LONGEST_WAIT_MS, null, { ref: false })])
  }

  /**
   * Calls `keep` for an upload that has just been verified. A quick one is not waited for: small files would each pay
   * for a commit and a write, a copy is very unlikely to have the upload at all, and `affix adopt` allows for it.
   */
  async keepVerified({ id, created_at: createdAt }: UploadRow): Promise<void> {
    // If the clocks of Postgres and this machine differ, the upload counts as old.
    if (Math.abs(Date.now() - createdAt.getTime()) < QUICK_UPLOAD_MS) this.#moveSoon()
    else await this.keep(id)
  }

  async close(): Promise<void> {
    this.#isClosed = true
    clearInterval(this.#ticker)
    clearTimeout(this.#pendingMove)
    const moving = this.#pendingMove ? this.#move() : this.#latestMove
    await Promise.race([moving?.catch(() => {}), sleep(RECENT_MS, null, { ref: false })])
  }

  /** A database that may not move the marker asks the one that may to remove nothing. */
  async #moveOrObject(uploadId: string): Promise<void> {
    const view = await this.#move()
    if (isLapse(view.standing) && view.row && (await this.#rows.isShared(view.row, uploadId)))
      await this.#pairing.object(view)
  }

  /** A volume can go at any moment, and reading a local marker costs next to nothing. */
  async #recent(): Promise<View> {
    const { store } = this.#options
    const last = this.#last
    if (!last || performance.now() - last.at > RECENT_MS || isAbsence(last.view.standing)) return this.#look()
    return store.isLocal && (await store.readNote('.affix-marker')) !== last.view.text
      ? this.#look()
      : last.view
  }

  async #lookNow(): Promise<View> {
    const { store, log, onStanding } = this.#options
    const at = performance.now()
    const view = await this.#pairing.look()
    const { standing } = view
    const before = this.#last?.view.standing ?? 'current'
    this.#last = { view, at }
    onStanding(standing)
    if (standing !== before) {
      const fields = { store: store.name, standing }
      if (standing === 'current') log.info(fields, 'The database and its store belong together again.')
      else log.error(fields, EXPLANATIONS[standing])
    }
    // This database is in use and all its files are at stake, so it asks the other database to remove nothing.
    if (standing === 'displaced') await this.#pairing.object(view)
    return view
  }

  async #moveNow(): Promise<View> {
    clearTimeout(this.#pendingMove)
    this.#pendingMove = undefined
    const view = await this.#look()
    if (view.standing === 'current' || view.standing === 'contested') await this.#pairing.move(view)
    return view
  }

  #moveSoon(): void {
    if (this.#isClosed) return
    this.#pendingMove ??= setTimeout(() => this.#move().catch(() => this.#moveSoon()), RECENT_MS).unref()
  }
}

function refusal(standing: Exclude<Standing, 'current'>): AffixError {
  return new AffixError('storage_unavailable', EXPLANATIONS[standing])
}

/** Each caller gets a run that began after its call. Those who call at about the same time share one, and its failure. */
function sharedRun<T>(run: () => Promise<T>): () => Promise<T> {
  const join = grouped(async (callers: null[]) => {
    const outcome = run()
    await outcome.catch(() => {})
    return callers.map(() => ({ outcome }))
  })
  return async () => (await join(null)).outcome
}
