import { AffixError, hasCode } from '../errors.js'
import { LIMITS } from './limits.js'
import { checkLength, decodeBase64, decodeCharset, normalize, optional, quote } from './text.js'

// Every file name passes through here, whether it came in JSON, a query, a header, a form or tus metadata.

export interface Naming {
  filename: string | null
  /** The name as it was sent, if that differs from `filename`. The audit trail keeps it. */
  sentFilename: string | null
}

/** Control characters, and the direction overrides that make "exe" read as "pdf". */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu
/** A path starts at a root, a drive, a home folder or a URL's scheme, or has a "." or ".." folder in it. */
const PATH = /^\s*(?:[a-z]:|~|%\w+%|[a-z]+:\/)?[/\\]|(?:^|[/\\])\s*\.\.?\s*(?:[/\\]|$)/i
const ENCODED_WORD = /=\?([\w-]{1,40})(?:\*[\w-]{1,20})?\?([bq])\?([^?]*)\?=/gi

/**
 * Reads a file's name, keeping its script and accents. A path loses its folders. In any other name a slash is part
 * of an invoice number or a date, and becomes "_". Browsers put a path in a form part's name, so `isPath` is set there.
 */
export function readFilename(sent: string | null | undefined, { isPath = false } = {}): Naming {
  if (!sent || optional(sent) === null) return { filename: null, sentFilename: null }
  if (sent.length > LIMITS.sentFilenameCharacters) checkLength('file name', sent, LIMITS.filenameCharacters)
  const plain = decodeName(sent).toWellFormed().replace(UNSAFE, '')
  const name = optional(
    isPath || PATH.test(plain)
      ? plain.split(/[/\\]/).findLast((segment) => segment.trim() !== '')
      : plain.replace(/[/\\]/g, '_'),
  )
  const filename =
    name === null || name === '.' || name === '..'
      ? null
      : normalize('file name', name, LIMITS.filenameCharacters)
  if (filename === sent) return { filename, sentFilename: null }
  // Postgres can store neither a NUL nor half a surrogate pair.
  return { filename, sentFilename: sent.toWellFormed().replaceAll('\0', '\ufffd') }
}

/** What a search for a name must match: the name as it is stored today, and undecoded, as earlier versions stored it. */
export function storedForms(name: string): string[] {
  const undecoded = name.toWellFormed().replace(UNSAFE, '').normalize('NFC')
  try {
    return [...new Set([undecoded, readFilename(name).filename ?? undecoded])]
  } catch (error) {
    if (hasCode(error, 'invalid_request')) return [undecoded]
    throw error
  }
}

/** Of several sources for a file's name, the first that has one counts. */
export function firstNaming(...accounts: Partial<Naming>[]): Naming {
  const { filename = null, sentFilename = null } =
    accounts.find((account) => account.filename) ?? accounts.find((account) => account.sentFilename) ?? {}
  return { filename, sentFilename }
}

/**
 * Decodes a name that is given as bytes. Headers and `btoa()` use Latin-1 unless the sender took care to use UTF-8.
 * Another script's code page would be read as a row of accented letters, so such a row is refused.
 */
export function decodeNameBytes(bytes: Buffer): string {
  const utf8 = decodeCharset(bytes, 'utf-8')
  if (utf8 !== null) return utf8
  const western = decodeCharset(bytes, 'windows-1252') ?? ''
  const rows = western.match(/\P{ASCII}{4,}/gu) ?? []
  if (/[\x80-\x9f]/.test(western) || rows.some((row) => new Set(row).size > 2)) throw notUtf8()
  return western
}

export function notUtf8(): AffixError {
  return new AffixError('invalid_request', "The file's name is not UTF-8. Send it as UTF-8.")
}

/** Undoes the encodings that a name announces itself: RFC 2047's words (.NET, mail) and RFC 8187's prefix. */
function decodeName(name: string): string {
  const [, charset, escaped] = /^(utf-8|iso-8859-1)'[\w-]*'(.*)$/is.exec(name) ?? []
  if (charset) return decodeIn(charset, unescapeBytes(escaped ?? '', '%'), name)
  // One character may be split between two words, so neighbours are joined as bytes.
  const run = new RegExp(`${ENCODED_WORD.source}(?:\\s*=\\?\\1\\?[bq]\\?[^?]*\\?=)*`, 'gi')
  return name.replace(/(?<=\?=)\s+(?==\?)/g, '').replace(run, (words: string, charset: string) => {
    const parts = [...words.matchAll(ENCODED_WORD)].map(([, , kind, text = '']) =>
      /b/i.test(kind ?? '') ? decodeBase64(text) : unescapeBytes(text.replaceAll('_', ' '), '='),
    )
    return decodeIn(charset, parts.includes(null) ? null : Buffer.concat(parts as Buffer[]), name)
  })
}

/** Turns each `%E4` or `=E4` into its byte, and the rest of the text into UTF-8. */
export function unescapeBytes(text: string, sign: '%' | '='): Buffer {
  const parts = text.split(new RegExp(`${sign}([0-9a-f]{2})`, 'i'))
  return Buffer.concat(parts.map((part, index) => Buffer.from(part, index % 2 === 1 ? 'hex' : 'utf8')))
}

export function decodeIn(charset: string, bytes: Buffer | null, name: string): string {
  const text = bytes && decodeCharset(bytes, charset)
  if (text !== null) return text
  throw new AffixError(
    'invalid_request',
    `The file name ${quote(name)} says that it is encoded in ${quote(charset)}, but cannot be decoded so. Send it as UTF-8.`,
  )
}
