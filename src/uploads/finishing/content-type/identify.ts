import { findBinaryType } from './binary.js'
import type { Claims } from './claims.js'
import { findCmsType } from './cms.js'
import { compoundType, isCompound } from './compound.js'
import { decodeText, isNearlyText, isText } from './encodings.js'
import { findActiveMarkup, isHtmlFragment } from './markup.js'
import { hasJunkBeforePdf, startsAsPdf } from './pdf.js'
import type { Sample } from './sample.js'
import { findClaimedText, findDocumentType, findRecordType } from './text.js'
import { isZip, zipType } from './zip.js'

/** Tries the formats in order. Those that can hold another file come before those that they can hold. */
export async function identify(sample: Sample, claims: Claims): Promise<string> {
  const { head } = sample
  if (isZip(head)) return zipType(sample)
  if (isCompound(head)) return compoundType(sample, claims)
  if (startsAsPdf(head)) return 'application/pdf'

  const text = decodeText(head)
  const marked =
    findCmsType(head, claims) ?? (await findActiveMarkup(sample, text)) ?? findDocumentType(text, claims)
  if (marked) return marked

  const claimedText = findClaimedText(text, claims)
  const readable = isText(text) || (claimedText !== undefined && isNearlyText(text))
  // Any text may be called CSV, YAML and so on. Only "plain" gives way to what the content shows.
  const chosen = readable && claimedText !== 'text/plain' ? claimedText : undefined
  const records = findRecordType(text, claims)
  if (records) return chosen ?? records

  // Words read as short signatures, such as "BM" or "MZ", so text is never searched for those.
  const binary = readable ? undefined : await findBinaryType(sample, claims)
  if (binary) return binary
  if (await hasJunkBeforePdf(sample, readable)) return 'application/pdf'
  if (isHtmlFragment(text, claimedText)) return 'text/html'
  return readable ? (chosen ?? 'text/plain') : 'application/octet-stream'
}
