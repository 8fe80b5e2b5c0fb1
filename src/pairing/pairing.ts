import { sql } from 'kysely'
import type { Db } from '../db/tables.js'
import type { Store } from '../storage/store.js'
import { holdsFiles, holdsUnknownFiles } from './evidence.js'
import { type Marker, parseMarker, readMarker, writeMarker } from './marker.js'
import { type StoreRow, StoreRows } from './rows.js'
import { spareUploads } from './spared.js'
import { EXPLANATIONS, isAdoptedByAnother, isLapse, judge, type Lapse, type Standing } from './standing.js'

/** A write of the marker that took this long may have replaced much newer ones. */
const SLOW_WRITE_MS = 60_000

/** What one look at the store and the database found. */
export interface View {
  standing: Standing
  /** The marker as it is stored, to see cheaply whether it has changed. */
  text: string | null
  marker: Marker | null
  row: StoreRow | undefined
  /**
   * Set if another database asked that nothing be removed. It names the term (the time from one adoption to the next)
   * for which that holds.
   */
  objection: string | null
}

/** Reads the marker and its row, and changes nothing. The store is read first, as `judge` requires. */
export async function readView(store: Store, rows: StoreRows): Promise<View> {
  const [text, objection] = await Promise.all([
    store.readNote('.affix-marker'),
    store.readNote('.affix-objection'),
  ])
  const marker = parseMarker(text)
  const row = await rows.find()
  return { standing: judge(marker, objection, row), text, marker, row, objection }
}

/** Says what is wrong, for a command that only reads. Null if all is well, or if no server has written a marker yet. */
export async function explainMismatch(db: Db, store: Store): Promise<string | null> {
  const { standing, marker, row } = await readView(store, await StoreRows.open(db, store.name))
  return standing === 'current' || (!marker && !row) ? null : EXPLANATIONS[standing]
}

/** Compares a store's marker with its row in the database, and moves the two on together. */
export class Pairing {
  readonly #db: Db
  readonly #store: Store
  readonly #rows: StoreRows
  /** The last generation that this process gave the marker. */
  #written: number | null = null
  /** The generation at which this process last found the store to be its database's own. */
  #owned: number | null = null

  constructor(db: Db, store: Store, rows: StoreRows) {
    this.#db = db
    this.#store = store
    this.#rows = rows
  }

  /**
   * Compares the marker with its row. It also gives a store its first marker, and records in the row when another
   * database may know more of the store.
   */
  async look(): Promise<View> {
    const first = await this.#read()
    if (first.standing === 'current' && first.row?.seen_at) return first
    if (first.row?.is_home && first.row.lapse === this.#lapseOf(first)) return first
    // Anything else takes a second look: another instance may have been writing the marker just then.
    const view = await this.#read()
    return (await this.#record(view)) ? this.#read() : view
  }

  /** Moves the marker on, so that every copy of the database taken until now is behind it. */
  async move({ row, marker }: Pick<View, 'row' | 'marker'>): Promise<void> {
    if (!row || !marker) return
    const startedAt = performance.now()
    // The row moves first: a crash in between leaves the marker a step back, which is harmless.
    const next = await this.#rows.advance(row, marker)
    if (!next) throw new Error('The database changed while the marker was being moved')
    if (this.#store.isLocal) {
      // The volume may have gone meanwhile, and a marker in the bare folder would make that look like the store.
      const found = await readMarker(this.#store)
      if (found?.storeId !== next.store_id)
        throw new Error('The store went away while the marker was being moved')
      if (found.generation >= next.generation) return
    }
    await this.#write(next)
    if (performance.now() - startedAt > SLOW_WRITE_MS) await this.move({ row: next, marker })
  }

  /** Asks the database that has the store to remove nothing, until it adopts the store again. */
  async object({ marker, objection }: View): Promise<void> {
    if (marker && objection !== marker.term) await this.#store.writeNote('.affix-objection', marker.term)
  }

  async #read(): Promise<View> {
    const view = await readView(this.#store, this.#rows)
    if (view.standing === 'current') this.#owned = view.row?.generation ?? null
    return view
  }

  /** Saves what a look found. Returns false if there was nothing to save. */
  async #record(view: View): Promise<boolean> {
    const { marker, row } = view
    const lapse = this.#lapseOf(view)
    if (!marker) return !row?.seen_at && this.#markFirst()
    if (!row) await this.#rows.create(marker)
    else if (lapse) await this.#rows.noteLapse(row, lapse)
    else if (!row.seen_at && marker.storeId === row.store_id)
      await this.#rows.noteSeen(new Date(marker.movedAt))
    else return false
    return true
  }

  #lapseOf(view: View): Lapse | undefined {
    if (view.standing === 'behind' && this.#wasOvertaken(view)) return 'displaced'
    return isLapse(view.standing) ? view.standing : undefined
  }

  /** Whether the database still has all that this process knew of it, so that it is the store that changed hands. */
  #wasOvertaken({ marker, row }: View): boolean {
    if (!marker || !row?.is_home) return false
    // Unless another database adopted the store, only a marker that this process wrote counts. Having found the store
    // its own proves nothing: a snapshot finds that too, until the original moves the marker.
    const known = isAdoptedByAnother(marker, row) ? (this.#owned ?? this.#written) : this.#written
    return known !== null && row.generation >= known
  }

  /** Writes the first marker of a new store, or of one from a version that kept no marker. */
  async #markFirst(): Promise<boolean> {
    if (!(await holdsFiles(this.#db, this.#store))) return false
    // This may be an old backup or a copy. With no marker to prove it, it starts all the same, but removes less.
    if (await holdsUnknownFiles(this.#db, this.#store))
      await spareUploads(this.#db, this.#store.name, sql`true`)
    await this.#rows.create(null)
    const row = (await this.#rows.find()) as StoreRow
    if (row.seen_at) return true
    await this.#write(row)
    await this.#rows.noteSeen(row.moved_at)
    return true
  }

  async #write(row: StoreRow): Promise<void> {
    await writeMarker(this.#store, row)
    this.#written = row.generation
  }
}
