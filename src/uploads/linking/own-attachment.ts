import { findAttachment } from '../../attachments/list.js'
import type { AttachmentRow, Db, UploadRow } from '../../db/tables.js'
import { AffixError } from '../../errors.js'

/**
 * The attachment that an upload was sent for. Once that is purged, `attachment_id` names any other that still
 * uses the bytes, which may be on another entity.
 */
export async function findOwnAttachment(db: Db, upload: UploadRow): Promise<AttachmentRow | undefined> {
  // The purge ends the tus URL. Only for a tus upload can its client have done that instead.
  if (upload.attachment_id === null || (upload.tus_ended && upload.protocol !== 'tus')) return undefined
  const row = await findAttachment(db, upload.attachment_id)
  const place = ['entity_type', 'entity_id', 'field'] as const
  return place.every((column) => row?.[column] === upload[column]) ? row : undefined
}

export async function hasLostItsAttachment(db: Db, upload: UploadRow): Promise<boolean> {
  return upload.attachment_id !== null && (await findOwnAttachment(db, upload))?.deleted_at !== null
}

/** Clients remember finished uploads. Shown as complete, a file that is sent again after a delete would be skipped. */
export async function checkStillAttached(db: Db, upload: UploadRow): Promise<void> {
  if (await hasLostItsAttachment(db, upload)) {
    throw new AffixError('upload_terminated', "The upload's attachment was deleted. Start a new upload.")
  }
}
