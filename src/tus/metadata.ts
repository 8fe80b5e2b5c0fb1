import { AffixError } from '../errors.js'
import {
  checkMetadataSize,
  type Description,
  parseDescription,
  type RawDescription,
} from '../input/description.js'
import { ORIGIN_KEYS } from '../input/external-origin.js'
import { decodeNameBytes } from '../input/filename.js'
import { decodeBase64, decodeUtf8OrLatin1, foldKey, optional, quote } from '../input/text.js'

type OwnKey = Exclude<keyof RawDescription, 'metadata'>

const OWN_KEYS = new Map<string, OwnKey>([
  ['entitytype', 'entityType'],
  ['entityid', 'entityId'],
  ['field', 'field'],
  ['batch', 'batch'],
  ['filename', 'filename'],
  ['filetype', 'contentType'],
  ['sha256', 'sha256'],
  ['sha512', 'sha512'],
  ['sha1', 'sha1'],
  ['md5', 'md5'],
])
const QUERY_KEYS = new Map([...OWN_KEYS, ...ORIGIN_KEYS.map((key) => [foldKey(key), key] as const)])
/** Uppy sends these keys beside the keys that they stand in for. */
const STAND_INS = new Map<string, OwnKey>([
  ['name', 'filename'],
  ['type', 'contentType'],
])

/** Reads Upload-Metadata. @tus/server's own reader refuses forms that real clients send, and lets a NUL through. */
export function parseUploadMetadata(header: string | undefined): Description {
  const pairs = (header ?? '')
    .split(',')
    .flatMap((pair) => (pair.trim() === '' ? [] : [parsePair(pair.trim())]))
  const seen = new Set<string>()
  for (const [key] of pairs) {
    if (seen.has(key))
      throw new AffixError('invalid_metadata', `Upload-Metadata has the key ${quote(key)} twice.`)
    seen.add(key)
  }
  const { own, others } = sortPairs(pairs, OWN_KEYS)
  const description = parseDescription({ ...own, metadata: Object.fromEntries(others) })
  // The header is stored whole. Affix's own keys have limits of their own, but padding around them has none.
  checkMetadataSize(Math.floor((header?.length ?? 0) / 4))
  return description
}

/**
 * The endpoint's query may use the same keys, and also gives the file's origin, whose keys in Upload-Metadata are
 * the user's own data. Any other parameter is a gateway's, and is ignored.
 */
export function parseEndpointQuery(entries: [string, string][]): Description {
  const known = entries.filter(([key]) => QUERY_KEYS.has(foldKey(key)))
  return parseDescription(sortPairs(known, QUERY_KEYS).own)
}

function parsePair(pair: string): [string, string] {
  const [key = '', encoded = '', ...more] = pair.split(/\s+/)
  const bytes = more.length === 0 ? decodeBase64(encoded) : null
  if (!bytes) {
    throw new AffixError(
      'invalid_metadata',
      `The value of ${quote(key)} in Upload-Metadata is not base64. Write each pair as "key BASE64", with commas between.`,
    )
  }
  const decode = foldKey(key) === 'filename' || foldKey(key) === 'name' ? decodeNameBytes : decodeUtf8OrLatin1
  return [decodeUtf8OrLatin1(Buffer.from(key, 'latin1')), decode(bytes)]
}

function sortPairs(
  pairs: [string, string][],
  ownKeys: Map<string, OwnKey>,
): { own: RawDescription; others: [string, string][] } {
  const own: Partial<Record<OwnKey, string>> = {}
  /** Keeps the value. Returns false if the key already has another. */
  const take = (name: OwnKey, value: string): boolean => {
    if (optional(value) === null) return true
    own[name] ??= value
    return own[name] === value
  }
  const rest = pairs.filter(([key, value]) => {
    const name = ownKeys.get(foldKey(key))
    if (name && !take(name, value)) {
      throw new AffixError(
        'invalid_metadata',
        `${name} is given twice, as ${quote(own[name] ?? '')} and ${quote(value)}.`,
      )
    }
    return !name
  })
  // A stand-in that says something else, such as type=invoice beside filetype, is the user's own data.
  const others = rest.filter(([key, value]) => {
    const name = STAND_INS.get(foldKey(key))
    const isMeant = name === 'filename' || (name && (value.includes('/') || optional(value) === null))
    return !(name && isMeant && take(name, value))
  })
  return { own, others }
}
