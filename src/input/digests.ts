import { AffixError } from '../errors.js'
import { decodeBase64, foldKey, optional, quote } from './text.js'

const DIGEST_BYTES = { sha256: 32, sha512: 64, sha1: 20, md5: 16, crc32: 4 } as const

export type Algorithm = keyof typeof DIGEST_BYTES
/** Digests in lower-case hex. */
export type Digests = Partial<Record<Algorithm, string>>

export const FILE_ALGORITHMS = ['sha256', 'sha512', 'sha1', 'md5'] as const
export const CHUNK_ALGORITHMS = [...FILE_ALGORITHMS, 'crc32'] as const

export function algorithmsOf(digests: Digests): Algorithm[] {
  return Object.keys(digests) as Algorithm[]
}

/** Reads `SHA-256` and the like. */
export function findAlgorithm(name: string, among: readonly Algorithm[]): Algorithm | undefined {
  const folded = foldKey(name.trim())
  return among.find((algorithm) => algorithm === (folded === 'sha' ? 'sha1' : folded))
}

/** Takes hex in either case, also with the dashes that .NET's BitConverter puts in, or base64. */
export function parseDigest(algorithm: Algorithm, text: string): string {
  const length = DIGEST_BYTES[algorithm]
  const bare = text.trim()
  const hex = /^[0-9a-f]{2}(?:[-: ][0-9a-f]{2})+$/i.test(bare) ? bare.replace(/[-: ]/g, '') : bare
  if (hex.length === length * 2 && /^[0-9a-f]+$/i.test(hex)) return hex.toLowerCase()
  // A "+" left unescaped in a query arrives as a space.
  const bytes = decodeBase64(text.replaceAll(' ', '+'))
  const fitting = [decodeBase64(bare), bytes].find((candidate) => candidate?.length === length)
  if (fitting) return fitting.toString('hex')
  throw new AffixError(
    'invalid_digest',
    `The ${algorithm} digest ${quote(bare)} is malformed. Send ${length * 2} hex digits, or its ${length} bytes in base64.`,
  )
}

export function parseDigests(values: Partial<Record<Algorithm, string | null>>): Digests {
  const digests: Digests = {}
  for (const algorithm of FILE_ALGORITHMS) {
    const text = values[algorithm]
    if (text && optional(text) !== null) digests[algorithm] = parseDigest(algorithm, text)
  }
  return digests
}

/** Reads `Repr-Digest` or `Content-Digest` (RFC 9530), also without the colons around a value. */
export function parseDigestHeader(name: string, header: string | undefined): Digests {
  if (!header?.trim()) return {}
  let digests: Digests = {}
  for (const member of header.split(',')) {
    const [, key = '', value = ''] = /^\s*([\w-]+)=:?([^:;]*)/.exec(member) ?? []
    const algorithm = findAlgorithm(key, FILE_ALGORITHMS)
    if (algorithm) digests = mergeDigests(digests, { [algorithm]: parseDigest(algorithm, value) })
  }
  // Skipping every member would leave the sender believing that something was checked.
  if (algorithmsOf(digests).length > 0) return digests
  throw new AffixError(
    'invalid_digest',
    `${name} holds no digest that Affix can check. Write it as sha-256=:BASE64: (or sha-512, sha, md5).`,
  )
}

export function mergeDigests(...all: Digests[]): Digests {
  const merged: Digests = {}
  for (const digests of all) {
    for (const algorithm of algorithmsOf(digests)) {
      merged[algorithm] ??= digests[algorithm]
      if (merged[algorithm] !== digests[algorithm]) {
        throw new AffixError('invalid_digest', `Two different ${algorithm} digests are given. Send one.`)
      }
    }
  }
  return merged
}

/** Words the first difference, or gives null if there is none. */
export function findMismatch(what: string, expected: Digests, actual: Digests): string | null {
  const algorithm = algorithmsOf(expected).find((name) => expected[name] !== actual[name])
  return algorithm
    ? `The ${algorithm} of the ${what} received is ${actual[algorithm]}, not the declared ${expected[algorithm]}.`
    : null
}
