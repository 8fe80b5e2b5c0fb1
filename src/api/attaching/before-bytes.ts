import { may } from '../../access/rules.js'
import { checkSameContent } from '../../attachments/external-id.js'
import type { AttachmentRow } from '../../db/tables.js'
import type { Call } from '../../http/call.js'
import { contentLength } from '../../http/request/body.js'
import { bodyDigests } from '../../http/request/digests.js'
import type { Targeted } from '../../input/description.js'
import { findHolderOfId, needsHealing } from '../../uploads/linking/known-id.js'

/**
 * Many clients read the answer only once they have sent the whole body, and an unread body is taken for just 30
 * seconds. With a larger one, such a client could see a reset instead of its success.
 */
const SOON_SENT_BYTES = 16 * 1024 * 1024

/**
 * Answers a request by its externalId and declared SHA-256 alone. It gives the attachment, throws the conflict, or
 * gives nothing if the body has to be read.
 */
export async function settleBeforeBytes(call: Call, file: Targeted): Promise<AttachmentRow | undefined> {
  const sha256 = file.origin?.externalId && (file.digests.sha256 ?? bodyDigests(call).sha256)
  const holder = sha256 ? await findHolderOfId(call.services, file) : undefined
  // Only the body tells whether this request is for a link too.
  if (!sha256 || !holder || holder.upload_id === null) return undefined
  checkSameContent(holder, { url: null, sha256 })
  const waits = /100-continue/i.test(call.header('expect') ?? '')
  if (!waits && (contentLength(call) ?? Number.POSITIVE_INFINITY) > SOON_SENT_BYTES) return undefined
  // A digest is no proof of having the file, so whoever may not read the entity sends it.
  if (!(await may(call.principal, 'read', file.entity))) return undefined
  return (await needsHealing(call.services, holder)) ? undefined : holder
}
