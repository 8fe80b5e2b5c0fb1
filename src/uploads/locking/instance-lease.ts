import { randomUUID } from 'node:crypto'
import { sql } from 'kysely'
import type { Db } from '../../db/tables.js'
import { fromNow } from '../../db/time.js'

/** How long after its holder's death a lock can be taken. */
const LEASE_MS = 3_000
const RENEW_EVERY_MS = 500

interface Holder {
  holdsLocks(): boolean
  /** Another instance wants this upload's lock. */
  onRequest(uploadId: string): void
}

/**
 * One row that keeps all of this instance's locks alive, however many there are. Renewing it also collects other
 * instances' requests for them. Safety does not rest on it: every write checks that the row still has the lock's token.
 */
export class Lease {
  readonly id: string = randomUUID()
  readonly #db: Db
  readonly #holder: Holder
  readonly #timer: NodeJS.Timeout
  #renewedAt = Number.NEGATIVE_INFINITY
  #renewing: Promise<void> | null = null

  constructor(db: Db, holder: Holder) {
    this.#db = db
    this.#holder = holder
    // A failed renewal needs no handling: the lease runs out, and the holder's next write finds out.
    this.#timer = setInterval(
      () => holder.holdsLocks() && this.#renew().catch(() => {}),
      RENEW_EVERY_MS,
    ).unref()
  }

  /** An idle instance lets its lease run out, so call this before taking a lock. */
  async ensure(): Promise<void> {
    if (performance.now() - this.#renewedAt > 2 * RENEW_EVERY_MS) await this.#renew()
  }

  async end(): Promise<void> {
    clearInterval(this.#timer)
    await this.#renewing?.catch(() => {})
  }

  #renew(): Promise<void> {
    this.#renewing ??= this.#renewNow().finally(() => {
      this.#renewing = null
    })
    return this.#renewing
  }

  async #renewNow(): Promise<void> {
    const startedAt = performance.now()
    const { rows } = await sql<{ upload_id: string }>`
      with renewed as (
        insert into affix.instances (id, alive_until) values (${this.id}, ${fromNow(LEASE_MS)})
        on conflict (id) do update set alive_until = excluded.alive_until
      )
      delete from affix.lock_requests where holder = ${this.id} returning upload_id`.execute(this.#db)
    this.#renewedAt = startedAt
    for (const row of rows) this.#holder.onRequest(row.upload_id)
  }
}

/** A condition on a row of `affix.uploads`: no live instance holds its lock. */
export const IS_UNLOCKED = sql<boolean>`(lock_holder is null or not exists (
  select from affix.instances where instances.id = lock_holder and alive_until > now()))`

export async function forgetDeadInstances(db: Db): Promise<void> {
  await db.deleteFrom('affix.instances').where('alive_until', '<', fromNow(-3_600_000)).execute()
}
