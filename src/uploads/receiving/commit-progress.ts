import { sql } from 'kysely'
import { grouped } from '../../db/group.js'
import { PREPARED } from '../../db/prepared.js'
import type { LastChunk, UploadRow } from '../../db/tables.js'
import { fromNow } from '../../db/time.js'
import type { Checkpoint, Ledger } from '../../storage/store.js'
import { perContext, type UploadContext } from '../context.js'
import { type Lock, lockLost, UNLOCK } from '../locking/held-lock.js'

export interface Progress extends Checkpoint {
  size: number | null
  /** Set when the bytes were a whole numbered or ranged chunk. */
  chunk?: LastChunk
  /** Lets go of the lock in the same statement. */
  unlock: boolean
}

/** Commits an offset, with all that must be true with it, in one statement. Throws if the lock was lost. */
export async function commitProgress(context: UploadContext, lock: Lock, progress: Progress): Promise<void> {
  const before = lock.upload
  const changes = {
    state: progress.offset === progress.size ? ('received' as const) : ('receiving' as const),
    committed: progress.offset,
    size: progress.size,
    store_state: progress.storeState,
    last_chunk: progress.chunk ?? before.last_chunk,
    next_chunk: before.next_chunk + (progress.chunk ? 1 : 0),
  }
  const { unlock, parts } = progress
  const row = await commitGrouped(context)({ id: lock.id, token: lock.token, unlock, parts, ...changes })
  if (!row) throw lockLost()
  lock.upload = { ...lock.upload, ...changes, ...row, ...(unlock && UNLOCK) }
  // A final's bytes were counted when its partials came.
  if (before.partial_ids === null) context.meter?.received(progress.offset - before.committed)
}

export function ledgerOf({ db }: UploadContext, lock: Lock): Ledger {
  return {
    note: (state) => lock.save(db, { store_state: state && JSON.stringify(state) }),
    parts: () =>
      db
        .selectFrom('affix.upload_parts')
        .select(['number', 'size', 'etag'])
        .where('upload_id', '=', lock.id)
        .orderBy('number')
        .execute(),
  }
}

type Item = Pick<
  UploadRow,
  'id' | 'state' | 'committed' | 'size' | 'store_state' | 'last_chunk' | 'next_chunk'
> &
  Pick<Progress, 'unlock' | 'parts'> & { token: string }

type Committed = Pick<UploadRow, 'id' | 'expires_at'>

const commitGrouped = perContext((context) => grouped((items: Item[]) => commitItems(context, items)))

async function commitItems(
  { db, settings }: UploadContext,
  items: Item[],
): Promise<(Committed | undefined)[]> {
  const ids = items.map((item) => item.id)
  const update = sql<Committed>`${PREPARED}
    update affix.uploads u set
      state = p.state, committed = p.committed, size = p.size, store_state = p.store_state,
      last_chunk = p.last_chunk, next_chunk = p.next_chunk, expires_at = ${fromNow(settings.expireAfterMs)},
      lock_holder = case when not p.unlock then u.lock_holder end,
      lock_token = case when not p.unlock then u.lock_token end
    from json_to_recordset(${JSON.stringify(items)}) as p (
      id uuid, token uuid, state text, committed bigint, size bigint, store_state jsonb, last_chunk jsonb,
      next_chunk integer, unlock boolean)
    where u.id = any(${ids}::uuid[]) and u.id = p.id and u.lock_token = p.token
    returning u.id, u.expires_at`
  const parts = items.flatMap((item) => item.parts.map((part) => ({ ...part, upload_id: item.id })))
  const withParts = sql<Committed>`${PREPARED}
    with updated as (${update}), recorded as (
      insert into affix.upload_parts
      select * from json_populate_recordset(null::affix.upload_parts, ${JSON.stringify(parts)})
      where upload_id in (select id from updated)
    )
    select * from updated`
  const { rows } = await (parts.length > 0 ? withParts : update).execute(db)
  return ids.map((id) => rows.find((row) => row.id === id))
}
