import type { UploadRow } from '../db/tables.js'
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
