import { type RawBuilder, sql } from 'kysely'
import type { Db } from '../db/tables.js'
import type { Marker } from './marker.js'
import type { Lapse } from './standing.js'

const LAST_SEQ = sql`(select coalesce(max(seq), 0) from affix.uploads)`

/** A row of `affix.stores`, whose migration explains the columns. */
export interface StoreRow {
  name: string
  store_id: string
  term: string
  adopted_at: Date
  generation: number
  token: string
  moved_at: Date
  seen_at: Date | null
  lapse: Lapse | null
  shared_until: number | null
  /** False if the row was written in another database, and came here in a dump or a template. */
  is_home: boolean
}

/** The queries on one store's row. */
export class StoreRows {
  readonly #db: Db
  readonly #name: string
  readonly #home: RawBuilder<unknown>
  readonly #columns: RawBuilder<unknown>

  /** Some hosts withhold the cluster's identifier. The object ids alone tell most copies too. */
  static async open(db: Db, name: string): Promise<StoreRows> {
    const { rows } = await sql<{ allowed: boolean }>`
      select has_function_privilege('pg_control_system()', 'execute') as allowed`.execute(db)
    return new StoreRows(db, name, Boolean(rows[0]?.allowed))
  }

  private constructor(db: Db, name: string, knowsCluster: boolean) {
    this.#db = db
    this.#name = name
    // The timeline is left out, because a failover changes it and must need no manual step.
    this.#home = sql`jsonb_build_object(
      ${knowsCluster ? sql`'cluster', (select system_identifier::text from pg_control_system()),` : sql``}
      'database', (select oid from pg_database where datname = current_database()),
      'table', 'affix.stores'::regclass::oid)`
    // Either value may contain the other, so that gaining or losing the right to read the identifier is no move.
    this.#columns = sql`*, (home @> ${this.#home} or home <@ ${this.#home}) as is_home`
  }

  find(): Promise<StoreRow | undefined> {
    return this.#one(sql`select ${this.#columns} from affix.stores where name = ${this.#name}`)
  }

  /**
   * Inserts the row. With a marker, the store is another database's already. Of instances that start together, the
   * first counts.
   */
  async create(marker: Marker | null): Promise<void> {
    await sql`insert into affix.stores (name, store_id, home, seen_at, lapse, shared_until)
      values (${this.#name}, coalesce(${marker?.storeId ?? null}::uuid, gen_random_uuid()), ${this.#home},
        ${marker?.movedAt ?? null}, ${marker ? 'stranger' : null}, ${marker ? LAST_SEQ : null})
      on conflict do nothing`.execute(this.#db)
  }

  async noteSeen(movedAt: Date): Promise<void> {
    await sql`update affix.stores set seen_at = ${movedAt}
      where name = ${this.#name} and seen_at is null`.execute(this.#db)
  }

  /**
   * Records that another database may know more of the store. Changes nothing if the store was adopted since the row
   * was read.
   */
  async noteLapse(row: StoreRow, lapse: Lapse): Promise<void> {
    // A displaced database was the store's own until now, so it goes on with all its uploads.
    const isDisplaced = lapse === 'displaced'
    await sql`update affix.stores set lapse = ${lapse}, shared_until = ${isDisplaced ? 0 : LAST_SEQ}, home = ${this.#home}
      where name = ${this.#name} and term = ${row.term}
        and (${isDisplaced} or lapse is not distinct from ${row.lapse})`.execute(this.#db)
  }

  /** Raises the row's generation, unless it has recorded a mismatch (`lapse`) or gone back since it was read. */
  advance(row: StoreRow, found: Marker): Promise<StoreRow | undefined> {
    return this.#one(sql`update affix.stores set
        generation = generation + 1, token = gen_random_uuid(), moved_at = now(), seen_at = ${found.movedAt}
      where name = ${this.#name} and term = ${row.term} and generation >= ${row.generation} and lapse is null
      returning ${this.#columns}`)
  }

  /**
   * Records an adoption: a new `term` id, and a generation past both the row's and the marker's. The store keeps its
   * id, so its former database knows it.
   */
  async adopt(trx: Db, marker: Marker | null): Promise<StoreRow> {
    const adopted = sql`insert into affix.stores as old (name, store_id, generation, home, seen_at)
      values (${this.#name}, coalesce(${marker?.storeId ?? null}::uuid, gen_random_uuid()),
        ${(marker?.generation ?? 0) + 1}, ${this.#home}, ${marker?.movedAt ?? null})
      on conflict (name) do update set
        store_id = excluded.store_id, term = excluded.term, adopted_at = excluded.adopted_at, home = excluded.home,
        generation = greatest(excluded.generation, old.generation + 1), token = excluded.token, moved_at = now(),
        seen_at = excluded.seen_at, lapse = null, shared_until = null
      returning ${this.#columns}`
    return (await this.#one(adopted, trx)) as StoreRow
  }

  /** Whether the upload is older than the recorded mismatch, so that another database may have it too. */
  async isShared(row: StoreRow, uploadId: string): Promise<boolean> {
    const upload = this.#db.selectFrom('affix.uploads').select('seq').where('id', '=', uploadId)
    return ((await upload.executeTakeFirst())?.seq ?? 0) <= (row.shared_until ?? 0)
  }

  async #one(query: RawBuilder<unknown>, db = this.#db): Promise<StoreRow | undefined> {
    return (await query.execute(db)).rows[0] as StoreRow | undefined
  }
}
