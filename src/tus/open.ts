import { findAttachment } from '../attachments/list.js'
import type { Db, UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import { checkAlive, noSuchUpload } from '../uploads/upload.js'

/** Throws unless the upload's tus URL still answers. */
export function checkOpen(upload: UploadRow): UploadRow {
  // Any other upload may rest with all its bytes and no attachment, which tus has no way to say.
  if (upload.protocol !== 'tus') throw noSuchUpload(upload.id)
  if (upload.tus_ended) throw new AffixError('upload_terminated', 'The upload was ended. Start a new one.')
  checkAlive(upload)
  return upload
}

export async function hasLostItsAttachment(db: Db, { attachment_id: id }: UploadRow): Promise<boolean> {
  return id !== null && (await findAttachment(db, id))?.deleted_at !== null
}

/** Clients remember finished uploads. Shown as complete, a file that is sent again after a delete would be skipped. */
export async function checkStillAttached(db: Db, upload: UploadRow): Promise<void> {
  if (await hasLostItsAttachment(db, upload)) {
    throw new AffixError('upload_terminated', "The upload's attachment was deleted. Start a new upload.")
  }
}
