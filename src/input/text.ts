import { isUtf8 } from 'node:buffer'
import { AffixError } from '../errors.js'

/**
 * Decodes text as editors and shells save it: UTF-8, or UTF-16 with or without a byte-order mark.
 * Null when it is neither, since a legacy code page can only be guessed.
 */
export function decodeUnicode(bytes: Buffer): string | null {
  return decodeCharset(bytes, utf16Of(bytes) ?? 'utf-8')
}

/** Which UTF-16 a text is in, by its byte-order mark or by the zero byte of a first character that is ASCII. */
export function utf16Of([first, second]: Buffer): 'utf-16le' | 'utf-16be' | null {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || (first === 0 && Boolean(second)) ? 'utf-16be' : null
}

export function charsetOf(contentType: string | undefined): string | undefined {
  return /charset\s*=\s*["']?([\w-]+)/i.exec(contentType ?? '')?.[1]
}

/** Decodes text. Returns null if the charset is unknown, or the bytes are not text in it. */
export function decodeCharset(bytes: Buffer, charset: string): string | null {
  try {
    const decoder = new TextDecoder(charset, { fatal: true })
    // Unless it streams, Node 20 reads Windows-1252 as Latin-1, which has no euro sign and no dashes.
    return decoder.decode(bytes, { stream: true }) + decoder.decode()
  } catch {
    return null
  }
}

/** Header values and `btoa()` output are Latin-1 unless the client took care to send UTF-8. */
export function decodeUtf8OrLatin1(bytes: Buffer): string {
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1')
}

/** Decodes base64, standard or URL-safe, padded or not. Null for anything else, which Buffer would skip in silence. */
export function decodeBase64(text: string): Buffer | null {
  const digits = text.endsWith('==') ? text.slice(0, -2) : text.endsWith('=') ? text.slice(0, -1) : text
  return /[^\w+/-]/.test(digits) || digits.length % 4 === 1 ? null : Buffer.from(digits, 'base64')
}

/** Makes `entityType`, `entity_type` and `Entity-Type` one key. */
export function foldKey(key: string): string {
  return key.toLowerCase().replace(/[-_]/g, '')
}

/** Trims an optional value. JavaScript clients turn a missing one into the text `null` or `undefined`. */
export function optional(value: string | null | undefined): string | null {
  const text = value?.trim()
  return !text || text === 'null' || text === 'undefined' ? null : text
}

/** Quotes a caller's text for a message, cut short and with control characters escaped. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text)
}

export function checkLength(what: string, text: string, limit: number): string {
  const length = text.length > limit ? [...text].length : text.length
  if (length > limit) {
    throw new AffixError('limit_exceeded', `The ${what} has ${length} characters; the limit is ${limit}.`)
  }
  return text
}

/** A short one-line name: in NFC, within its limit, and free of what Postgres or a log would choke on. */
export function parseName(what: string, text: string, limit: number): string {
  if (/\p{Cc}/u.test(text) || !text.isWellFormed()) {
    throw new AffixError(
      'invalid_request',
      `The ${what} ${quote(text)} holds a control character. Remove it.`,
    )
  }
  return normalize(what, text, limit)
}

/**
 * Normalises to NFC, within a limit. Normalising takes quadratic time, so what is far too long is refused before it.
 */
export function normalize(what: string, text: string, limit: number): string {
  return checkLength(what, text.length > 8 * limit ? text : text.normalize('NFC'), limit)
}
