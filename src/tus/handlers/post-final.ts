import { mayChange } from '../../access/rules.js'
import type { UploadRow } from '../../db/tables.js'
import { AffixError } from '../../errors.js'
import { type Call, callerOf } from '../../http/call.js'
import { hasLostItsAttachment } from '../../uploads/linking/own-attachment.js'
import { advance, createFinal, finalId, type NewFinal } from '../../uploads/receiving/concatenate.js'
import { isUnfinished } from '../../uploads/upload.js'
import { checkOpen } from '../check-open.js'

export interface Created {
  upload: UploadRow
  headers?: Record<string, string>
}

/**
 * Serves a POST with "Upload-Concat: final", which @tus/server does not support. Nothing here watches the connection,
 * so a client that hangs up stops nothing.
 */
export async function concatenate(call: Call, draft: NewFinal): Promise<Created> {
  const { services } = call
  const caller = callerOf(call)
  let upload = await findOrCreateFinal(call, draft)
  if (isUnfinished(upload)) {
    upload = await services.locks.with(upload.id, (lock) =>
      advance(services, lock, caller).then(() => lock.upload),
    )
  }
  // The same request gets the same answer.
  if (upload.state === 'rejected' && upload.error)
    throw new AffixError(upload.error.code, upload.error.detail)
  checkOpen(upload)
  return { upload, headers: upload.state === 'verified' ? { 'Upload-Offset': String(upload.committed) } : {} }
}

/** A final that was ended, or whose attachment was deleted, makes way for another of the same partials. */
async function findOrCreateFinal(call: Call, draft: NewFinal): Promise<UploadRow> {
  const { services, principal } = call
  for (let generation = 0; ; generation++) {
    const final = { ...draft, id: finalId(draft, principal.owner, generation) }
    const upload = await createFinal(services, final, callerOf(call), (partial) =>
      mayChange(principal, partial),
    )
    const isLost = upload.state === 'rejected' && upload.error?.code === 'file_missing'
    const isOver = upload.tus_ended || isLost || upload.state === 'terminated' || upload.state === 'expired'
    if (!isOver && !(await hasLostItsAttachment(services.db, upload))) return upload
  }
}
