import { may, mayChange } from '../access/rules.js'
import type { Linked } from '../attachments/link.js'
import { findAttachment, isAttachedWithin } from '../attachments/list.js'
import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import { type Call, callerOf } from '../http/call.js'
import { mergeDescriptions, type Targeted } from '../input/description.js'
import { entityOf, parseUuid } from '../input/entity.js'
import { checkLateDigests, checkVerified, linkUpload } from '../uploads/link.js'
import { findUpload } from '../uploads/list.js'
import { noSuchUpload } from '../uploads/upload.js'

/** Attaches a verified upload that a request names by its id. */
export async function attachUpload(
  call: Call,
  description: Targeted,
  text: string,
  size: number | null,
): Promise<Linked> {
  const id = parseUuid(text.trim())
  const upload = id === null ? undefined : await findUpload(call.services.db, id)
  if (!upload || !(await mayLink(call, upload))) throw noSuchUpload(text)
  checkVerified(upload)
  checkSizeClaim(size, upload.committed)
  await checkLateDigests(call.services, upload, description.digests)
  const stored = {
    filename: upload.filename,
    // The name as sent can show folders of the first sender, so only the first attachment's event repeats it.
    sentFilename: upload.attachment_id === null ? upload.sent_filename : null,
    metadata: upload.metadata,
  }
  const target = { ...mergeDescriptions(description, stored), entity: description.entity }
  return linkUpload(call.services, upload, target, callerOf(call))
}

/** Linking a file lets the caller read it, so it must be the caller's own, or one that it can read already. */
async function mayLink({ principal, services: { db } }: Call, upload: UploadRow): Promise<boolean> {
  if (await mayChange(principal, upload)) return true
  if (principal.can === null) {
    return principal.actions.includes('read') && isAttachedWithin(db, upload.id, principal.entities)
  }
  const attachment =
    upload.attachment_id === null ? undefined : await findAttachment(db, upload.attachment_id)
  return attachment?.deleted_at === null && may(principal, 'read', entityOf(attachment))
}

export function checkSizeClaim(claimed: number | null, actual: number): void {
  if (claimed !== null && claimed !== actual) {
    throw new AffixError(
      'invalid_request',
      `The file has ${actual} bytes, but size says ${claimed}. Check which is wrong.`,
    )
  }
}
