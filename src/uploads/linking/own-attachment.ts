import { findOutcomes } from '../../attachments/list.js'
import type { AttachmentRow, Db, UploadRow } from '../../db/tables.js'
import { AffixError } from '../../errors.js'

/**
 * The attachment that an upload was sent for. Once that is purged, `attachment_id` names any other that still
 * uses the bytes, which may be on another entity.
 */
export async function findOwnAttachment(db: Db, upload: UploadRow): Promise<AttachmentRow | undefined> {
  // A purge sets `tus_ended`. On a tus upload its client may have set it instead, so there it proves no purge.
  if (upload.attachment_id === null || (upload.tus_ended && upload.protocol !== 'tus')) return undefined
  const [row] = await findOutcomes(db, [upload.attachment_id])
  if (row?.entity_type !== upload.entity_type || row.entity_id !== upload.entity_id) return undefined
  const externalId = upload.origin?.externalId
  const isOwn = externalId
    ? row.external_id === externalId
    : row.field === upload.field && row.purged_at === null
  return isOwn ? row : undefined
}

/** With an externalId a deleted attachment is not lost: sending the file again would only lead to it once more. */
export async function hasLostItsAttachment(db: Db, upload: UploadRow): Promise<boolean> {
  if (upload.attachment_id === null) return false
  const row = await findOwnAttachment(db, upload)
  return row === undefined || (row.deleted_at !== null && !upload.origin?.externalId)
}

/**
 * Throws if the upload's attachment was deleted. Clients remember finished uploads. Shown as complete, a file that is
 * sent again after a delete would be skipped.
 */
export async function checkStillAttached(db: Db, upload: UploadRow): Promise<void> {
  if (await hasLostItsAttachment(db, upload)) {
    throw new AffixError('upload_terminated', "The upload's attachment was deleted. Start a new upload.")
  }
}
