import { createHash } from 'node:crypto'
import { type RawBuilder, sql } from 'kysely'
import type { UploadRow } from '../../db/tables.js'
import { AffixError, hasCode } from '../../errors.js'
import type { UploadContext } from '../context.js'
import { endUpload, errorColumn } from '../ending/end-upload.js'
import { finish } from '../finishing/finish.js'
import { type Caller, largestSize, limitsOf, senderOf, tooLarge } from '../limits.js'
import { findUpload, findUploads } from '../list.js'
import type { Lock } from '../locking/held-lock.js'
import { isPartial, isUnfinished, readStored } from '../upload.js'
import { append } from './append.js'
import { type Body, BodyCut } from './chunk.js'
import { createUpload, type NewUpload } from './create.js'

export type NewFinal = NewUpload & { partialIds: string[] }

/** Clients repeat the final POST after a resume, so the same request must name the same upload. */
export function finalId(final: NewFinal, owner: string, generation: number): string {
  const { partialIds, entity, field, batchId, filename, metadata, digests, origin } = final
  const identity = JSON.stringify([
    owner,
    generation,
    partialIds,
    entity,
    field,
    batchId,
    filename,
    metadata,
    digests,
    // The origin counts only where there is one, so that a final that an earlier version made keeps its id.
    ...(origin ? [origin] : []),
  ])
  const hex = createHash('sha256').update(identity).digest('hex')
  // Laid out as a UUID of version 8, which is the one for custom schemes.
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-8${hex.slice(13, 16)}-8${hex.slice(17, 20)}-${hex.slice(20, 32)}`
}

/** Finds the final upload, or makes it. `mayUse` is asked about each partial. */
export async function createFinal(
  context: UploadContext,
  final: NewFinal & { id: string },
  caller: Caller,
  mayUse: (partial: UploadRow) => Promise<boolean>,
): Promise<UploadRow> {
  const existing = await findUpload(context.db, final.id)
  if (existing) return existing
  const partials = await partialsOf(context, final.partialIds)
  for (const [index, partial] of partials.entries()) {
    const fault = !partial || !(await mayUse(partial)) ? 'does not exist' : faultOf(partial)
    if (fault) throw new AffixError('invalid_concatenation', `Upload ${final.partialIds[index]} ${fault}.`)
  }
  try {
    return await createUpload(context, { ...final, size: totalSize(partials) }, caller)
  } catch (error) {
    const raced = hasCode(error, '23505') && (await findUpload(context.db, final.id))
    if (raced) return raced
    throw error
  }
}

/** Copies the partials into a final upload, once they are all complete. A crash loses only the last stretch. */
export async function assemble(context: UploadContext, lock: Lock, caller: Caller): Promise<void> {
  const { partial_ids: ids, state, committed } = lock.upload
  if (ids === null || state !== 'receiving') return
  const found = await partialsOf(context, ids)
  const size = totalSize(found)
  const refusal = await rejectIfRefused(context, lock, found, caller)
  if (refusal) throw refusal
  if (size !== lock.upload.size) await lock.save(context.db, { size })
  if (size === null || !found.every((partial) => partial?.state === 'received')) return

  if (size === 0) await lock.save(context.db, { state: 'received' })
  else {
    const body = bodyOf(context, found as UploadRow[], committed)
    await append(context, lock, { body, length: size - committed }, caller).catch(async (error: unknown) => {
      if (!hasCode(error, 'storage_unavailable')) throw error
      // A partial may just have been found lost. The 500 makes tus clients ask for the partials and send it again.
      const gone = await rejectIfRefused(context, lock, await partialsOf(context, ids), caller)
      throw gone ? new AffixError('file_missing', gone.message, { cause: error }) : error
    })
  }
  await context.db.updateTable('affix.uploads').set({ joined: true }).where('id', 'in', ids).execute()
}

/** Takes an upload as far as it can go without its client. */
export async function advance(context: UploadContext, lock: Lock, caller: Caller): Promise<void> {
  await assemble(context, lock, caller)
  await finish(context, lock, caller)
}

/** A condition on a row of `affix.uploads`: it is a final that names this partial and is not assembled yet. */
export function waitsFor(partialId: string): RawBuilder<boolean> {
  return sql`partial_ids @> array[${partialId}::uuid] and partial_ids is not null and state = 'receiving'`
}

/** Sets off the finals for which this was the last partial to come. One that fails does not hold up the others. */
export async function wakeFinals(context: UploadContext, partialId: string): Promise<void> {
  // Partials mostly finish in order, so the search for an unfinished one ends soonest from the back.
  const { rows } = await sql<{ id: string }>`
    select id from affix.uploads final where ${waitsFor(partialId)} and not exists (
      select from generate_subscripts(partial_ids, 1, true) place
      where (select state from affix.uploads where id = final.partial_ids[place]) = 'receiving')
    order by seq + 0`.execute(context.db)
  for (const { id } of rows) {
    await context.locks
      .with(id, (lock) => advance(context, lock, senderOf(lock.upload)))
      .catch((error: unknown) => {
        if (hasCode(error, 'database_unavailable') || hasCode(error, 'shutting_down')) throw error
        context.log.warn({ err: error, uploadId: id }, 'could not join partials')
      })
  }
}

async function partialsOf(context: UploadContext, ids: string[]): Promise<(UploadRow | undefined)[]> {
  const rows = new Map((await findUploads(context.db, ids)).map((row) => [row.id, row]))
  return ids.map((id) => rows.get(id))
}

function totalSize(partials: (UploadRow | undefined)[]): number | null {
  const total = partials.reduce((sum, partial) => sum + (partial?.size ?? Number.NaN), 0)
  return Number.isNaN(total) ? null : total
}

function faultOf(partial: UploadRow): string | null {
  if (!isPartial(partial)) return 'is not a partial upload. Create partials with Upload-Concat: partial'
  return isUnfinished(partial) ? null : `is ${partial.state}. Upload that partial again`
}

async function rejectIfRefused(
  context: UploadContext,
  lock: Lock,
  partials: (UploadRow | undefined)[],
  caller: Caller,
): Promise<AffixError | null> {
  const refusal = findRefusal(context, lock.upload, partials, totalSize(partials))
  if (refusal) await endUpload(context, lock, 'rejected', caller.cause, { error: errorColumn(refusal) })
  return refusal
}

function findRefusal(
  context: UploadContext,
  final: UploadRow,
  partials: (UploadRow | undefined)[],
  size: number | null,
): AffixError | null {
  const gone = partials.find((partial) => partial && faultOf(partial))
  if (gone) return new AffixError('partial_gone', `Upload ${gone.id} ${faultOf(gone)}.`)
  const maxSize = largestSize(context, limitsOf(final))
  return size !== null && size > maxSize ? tooLarge(context, maxSize) : null
}

function bodyOf(context: UploadContext, partials: UploadRow[], from: number): Body {
  let stop: AffixError | null = null
  return {
    // Whoever else wants the lock is only asking how far this is, and can wait.
    hurry: (reason) => {
      if (reason.code === 'shutting_down') stop = reason
    },
    async *[Symbol.asyncIterator]() {
      let skip = from
      for (const { id, committed } of partials) {
        const range = { start: skip, end: committed }
        skip = Math.max(0, skip - committed)
        if (range.start >= range.end) continue
        // The partial's last request may have died before the store made it readable.
        const sealed = await context.locks.with(id, async (lock) => {
          await finish(context, lock, senderOf(lock.upload))
          return lock.upload
        })
        for await (const data of await readStored(context.store, sealed, range)) {
          if (stop) throw new BodyCut(stop.code, stop.message)
          yield data
        }
      }
    },
  }
}
