import { sql } from 'kysely'
import { createdEvents, insertLinks, type Linked } from '../attachments/link.js'
import { lockEntities } from '../attachments/lock.js'
import { grouped } from '../db/group.js'
import type { AttachmentRow, Trx, UploadRow } from '../db/tables.js'
import type { Cause } from '../events/event.js'
import { recordEvents } from '../events/record.js'
import { entityOf } from '../input/entity.js'
import { perContext, type UploadContext } from './context.js'
import { linkedColumns, linkOf } from './link.js'
import { type Lock, lockLost } from './lock.js'
import { descriptionOf, uploadEvent } from './upload.js'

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

/** Commits the state, the attachment and the events together, and lets go of the lock. */
export function commitVerified(context: UploadContext, verification: Verification): Promise<Verified> {
  return commitGrouped(context)(verification)
}

const commitGrouped = perContext((context) =>
  grouped((group: Verification[]) =>
    context.db.transaction().execute((trx) => commitGroup(context, trx, group)),
  ),
)

async function commitGroup(context: UploadContext, trx: Trx, group: Verification[]): Promise<Verified[]> {
  const items = group.map(({ lock, sha256, contentType, cause }) => {
    const upload = { ...lock.upload, sha256, content_type: contentType }
    // A batch's uploads are attached when the batch completes.
    const entity = upload.batch_id === null ? entityOf(upload) : null
    const link = entity && linkOf(upload, { ...descriptionOf(upload), entity }, upload.created_by)
    return { upload, token: lock.token, cause, link, linked: undefined as Linked | undefined }
  })

  const linking = items.flatMap((item) => (item.link ? [{ item, link: item.link }] : []))
  await lockEntities(
    trx,
    linking.map(({ link }) => entityOf(link)),
  )
  const results = await insertLinks(
    trx,
    linking.map(({ link }) => link),
  )
  for (const [index, { item }] of linking.entries()) item.linked = results[index]

  const changes = items.map(({ upload, token, linked }) => ({
    id: upload.id,
    lock_token: token,
    sha256: upload.sha256,
    content_type: upload.content_type,
    ...(linked ? linkedColumns(upload, linked.attachment) : { bytes: upload.bytes }),
  }))
  const { rows } = await sql<UploadRow>`
    update affix.uploads u set
      state = 'verified', sha256 = c.sha256, content_type = c.content_type, attachment_id = c.attachment_id,
      duplicate_of = c.duplicate_of, bytes = c.bytes, error = null, lock_holder = null, lock_token = null
    from json_populate_recordset(null::affix.uploads, ${JSON.stringify(changes)}) c
    where u.id = any(${changes.map(({ id }) => id)}::uuid[]) and u.id = c.id and u.lock_token = c.lock_token
    returning u.*`.execute(trx)

  const done = items.map(({ upload: { id }, cause, linked }) => {
    const upload = rows.find((row) => row.id === id)
    // Rolls back the whole group, whose other members are then tried one by one.
    if (!upload) throw lockLost()
    const events = [
      uploadEvent('upload.verified', upload, cause),
      ...(linked ? createdEvents(linked, cause) : []),
    ]
    return { upload, created: linked?.created ? linked.attachment : null, events }
  })
  await recordEvents(
    context,
    trx,
    done.flatMap(({ events }) => events),
  )
  return done
}
