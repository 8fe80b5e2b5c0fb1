import { sql } from 'kysely'
import { checkSameContent, findByExternalIds } from '../../attachments/external-id.js'
import { createdEvents, type Linked } from '../../attachments/link.js'
import { lockEntities } from '../../attachments/lock.js'
import { grouped } from '../../db/group.js'
import { PREPARED } from '../../db/prepared.js'
import type { AttachmentRow, Trx, UploadRow } from '../../db/tables.js'
import type { Cause } from '../../events/event.js'
import { recordEvents } from '../../events/record.js'
import { entityOf } from '../../input/entity.js'
import { perContext, type UploadContext } from '../context.js'
import { linkedColumns, linkFiles, linkOf } from '../linking/link-upload.js'
import { type Lock, lockLost, UNLOCK } from '../locking/held-lock.js'
import { descriptionOf, uploadEvent } from '../upload.js'

const VERIFIED = { state: 'verified', error: null, ...UNLOCK } as const

export interface Verification {
  lock: Lock
  sha256: string
  contentType: string
  cause: Cause
}

export interface Verified {
  upload: UploadRow
  /** The attachment, if this upload made a new one. */
  created: AttachmentRow | null
}

/**
 * Commits the state, the attachment and the events together, and lets go of the lock. If the upload's externalId
 * stands for other bytes, it throws that and commits nothing.
 */
export function commitVerified(context: UploadContext, verification: Verification): Promise<Verified> {
  return commitGrouped(context)(verification)
}

const commitGrouped = perContext((context) =>
  grouped((group: Verification[]) =>
    context.db.transaction().execute((trx) => commitGroup(context, trx, group)),
  ),
)

async function commitGroup(context: UploadContext, trx: Trx, group: Verification[]): Promise<Verified[]> {
  const uploads = group.map(({ lock, sha256, contentType }) => ({
    ...lock.upload,
    sha256,
    content_type: contentType,
  }))
  const attached = await attachAll(context, trx, uploads)
  const repeatsInBatches = await findRepeatsInBatches(trx, uploads)
  const done = group.map(({ lock, cause }, index) => {
    const linked = attached.get(lock.id)
    const before = uploads[index] as UploadRow
    const upload: UploadRow = {
      ...before,
      ...VERIFIED,
      ...(linked && linkedColumns(before, linked.attachment)),
    }
    const isRepeatById =
      upload.origin?.externalId && (linked ? !linked.created : repeatsInBatches.has(lock.id))
    const events = [
      ...(isRepeatById ? [] : [uploadEvent('upload.verified', upload, cause)]),
      ...(linked ? createdEvents(linked, cause) : []),
    ]
    return { upload, token: lock.token, created: linked?.created ? linked.attachment : null, events }
  })
  await markVerified(trx, done)
  await recordEvents(
    context,
    trx,
    done.flatMap(({ events }) => events),
  )
  return done
}

async function attachAll(
  context: UploadContext,
  trx: Trx,
  uploads: UploadRow[],
): Promise<Map<string, Linked | undefined>> {
  const wanted = uploads.flatMap((upload) => {
    // A batch's uploads are attached when the batch completes.
    const entity = upload.batch_id === null ? entityOf(upload) : null
    return entity
      ? [{ upload, entity, link: linkOf(upload, { ...descriptionOf(upload), entity }, upload.created_by) }]
      : []
  })
  await lockEntities(
    trx,
    wanted.map(({ entity }) => entity),
  )
  const linked = await linkFiles(
    context,
    trx,
    wanted.map(({ link }) => link),
  )
  return new Map(wanted.map(({ upload }, index) => [upload.id, linked[index]]))
}

/** A batch's file is attached later, but a taken externalId refuses it now, while another can still take its place. */
async function findRepeatsInBatches(trx: Trx, uploads: UploadRow[]): Promise<Set<string>> {
  const wanted = uploads.flatMap(({ id, sha256, batch_id: batchId, origin, ...place }) => {
    const entity = batchId === null ? null : entityOf(place)
    return entity && origin?.externalId ? [{ id, sha256, entity, externalId: origin.externalId }] : []
  })
  const holders = await findByExternalIds(trx, wanted)
  const repeats = new Set<string>()
  for (const [index, { id, sha256 }] of wanted.entries()) {
    const holder = holders[index]
    if (!holder) continue
    checkSameContent(holder, { url: null, sha256 })
    repeats.add(id)
  }
  return repeats
}

async function markVerified(trx: Trx, items: { upload: UploadRow; token: string }[]): Promise<void> {
  const changes = items.map(
    ({ upload: { id, sha256, content_type, attachment_id, duplicate_of, bytes }, token }) => ({
      id,
      lock_token: token,
      sha256,
      content_type,
      attachment_id,
      duplicate_of,
      bytes,
    }),
  )
  const { numAffectedRows } = await sql`${PREPARED}
    update affix.uploads u set
      state = 'verified', verified_at = now(), sha256 = c.sha256, content_type = c.content_type,
      attachment_id = c.attachment_id, duplicate_of = c.duplicate_of, bytes = c.bytes,
      error = null, lock_holder = null, lock_token = null
    from json_populate_recordset(null::affix.uploads, ${JSON.stringify(changes)}) c
    where u.id = any(${changes.map(({ id }) => id)}::uuid[]) and u.id = c.id and u.lock_token = c.lock_token
  `.execute(trx)
  // Rolls back the whole group, whose members are then tried one by one.
  if (numAffectedRows !== BigInt(items.length)) throw lockLost()
}
