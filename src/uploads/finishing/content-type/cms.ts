import { type Claims, choose } from './claims.js'

const SIGNED_DATA = '2a864886f70d010702'
/** The other content types of CMS (RFC 5652), by the bytes of their object identifiers. */
const OTHER_CONTENT = new Map([
  ['2a864886f70d010703', 'application/pkcs7-mime'], // enveloped
  ['2a864886f70d0109100109', 'application/pkcs7-mime'], // compressed
  ['2a864886f70d0109100117', 'application/pkcs7-mime'], // enveloped and authenticated
  ['2a864886f70d010910011f', 'application/timestamped-data'],
])

/** One value in BER. `end` is undefined where the writer streamed it and gave no length. */
interface Value {
  tag: number | undefined
  start: number
  end: number | undefined
}

/** A signed or encrypted envelope, such as a CAdES .p7m or .p7s, in DER or BER. */
export function findCmsType(bytes: Buffer, claims: Claims): string | undefined {
  const envelope = valueAt(bytes, 0)
  const identifier = valueAt(bytes, envelope.start)
  if (envelope.tag !== 0x30 || identifier.tag !== 0x06 || identifier.end === undefined) return undefined
  const contentType = bytes.toString('hex', identifier.start, identifier.end)
  if (contentType !== SIGNED_DATA) return OTHER_CONTENT.get(contentType)
  // Signing programs give either extension to either kind.
  const claimed = choose(claims, /^application\/pkcs7-(mime|signature)$/)
  return (
    claimed ?? (isDetached(bytes, identifier.end) ? 'application/pkcs7-signature' : 'application/pkcs7-mime')
  )
}

/** Finds such an envelope in base64, bare or between PEM lines. */
export function findBase64CmsType(text: string, claims: Claims): string | undefined {
  const base64 = /^\s*(?:-----BEGIN [\w #]+-----\s+)?(M[A-Za-z\d+/\s]{20,})/.exec(text)?.[1]
  return base64 ? findCmsType(Buffer.from(base64, 'base64'), claims) : undefined
}

/** Whether SignedData has signers but leaves out what they signed. */
function isDetached(bytes: Buffer, at: number): boolean {
  const signedData = valueAt(bytes, valueAt(bytes, at).start)
  const version = valueAt(bytes, signedData.start)
  const algorithms = valueAt(bytes, version.end ?? bytes.length)
  if (algorithms.end === undefined || algorithms.end === algorithms.start) return false
  const content = valueAt(bytes, algorithms.end)
  const afterType = valueAt(bytes, content.start).end ?? bytes.length
  return content.end === undefined ? bytes[afterType] === 0 : content.end === afterType
}

function valueAt(bytes: Buffer, at: number): Value {
  const first = bytes[at + 1] ?? 0x80
  const lengthBytes = first > 0x80 ? first - 0x80 : 0
  const start = at + 2 + lengthBytes
  const length =
    first < 0x80 ? first : bytes.subarray(at + 2, start).reduce((sum, byte) => sum * 256 + byte, 0)
  return { tag: bytes[at], start, end: first === 0x80 ? undefined : start + length }
}
