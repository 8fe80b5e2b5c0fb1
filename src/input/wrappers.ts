import { isUtf8 } from 'node:buffer'
import { lookup } from 'mime-types'
import { AffixError } from '../errors.js'
import { quote, utf16Of } from './text.js'

// A sender can wrap or encode a file and not say so. That shows when the file's name promises one format and its
// first bytes are plainly an envelope or an encoding. A name that allows such content leaves it alone.

/**
 * What a name promises. `binary` is a format that text cannot be. `text` is one text format, such as CSV.
 * `any-text` is a name for notes, logs, mail and encoded files, which may hold anything.
 */
export type Promised = 'binary' | 'text' | 'json' | 'any-text' | 'unknown'

const ANY_TEXT = /\.(txt|text|log|md|eml|mht|mhtml|mime|mbox|http|rest|b64|base64|hex|uue?|multipart)(\.|$)/i
const JSON_NAME = /\.(json[\w]?|ndjson|har)(\.|$)/i
/**
 * Types whose files are binary. It leaves out the formats that are text, and the video format that shares `.ts` with
 * TypeScript.
 */
const BINARY_TYPE =
  /^(image\/(?!svg|x-portable|x-x|vnd\.dxf)|video\/(?!mp2t)|audio\/(?!x-mpegurl))|^application\/(pdf|zip|gzip|msword|x-7z-|vnd\.rar|vnd\.(openxml|oasis|ms-(excel|word|powerpoint|outlook)))/
const TEXT_TYPE = /^text\/(csv|tab-separated-values|html|xml)$|^application\/(xml|rtf|edifact|edi-x12)$/

export function promiseOf(filename: string | null, declaredType: string | null): Promised {
  const named = /\.[^.]+$/.exec(filename ?? '')?.[0]
  const byName = (named && lookup(named)) || ''
  if (BINARY_TYPE.test(byName)) return 'binary'
  if (JSON_NAME.test(filename ?? '') || /[/+]json$/.test(byName)) return 'json'
  if (TEXT_TYPE.test(byName)) return 'text'
  if (ANY_TEXT.test(filename ?? '') || /^(text|message)\//.test(byName)) return 'any-text'
  if (named === undefined && BINARY_TYPE.test(declaredType ?? '')) return 'binary'
  return /^(message|multipart)\/(?!form-data)/.test(declaredType ?? '') ? 'any-text' : 'unknown'
}

/** The first bytes as text, to look for ASCII in. PowerShell writes UTF-16, and Windows a byte-order mark. */
export function headText(head: Buffer): string {
  const utf16 = utf16Of(head)
  const even = head.subarray(0, head.length - (head.length % 2))
  const wide = utf16 === 'utf-16le' ? even : utf16 && Buffer.from(even).swap16()
  return (wide?.toString('utf16le') ?? head.toString('latin1')).replace(/^(\ufeff|\xef\xbb\xbf)/, '')
}

/** How Power Automate and Logic Apps write binary content, or a form, as JSON. */
export const FLOW_ENVELOPE = /^\s*\{\s*"\$(content-type|content|multipart)"\s*:/
const FORM_START =
  /^\s*--([^\r\n]{1,200})[\r\n]+(?:[\w-]+:[^\r\n]*[\r\n]+){0,8}?content-disposition\s*:\s*form-data/i

/** The boundary, if the text starts as a multipart form does. */
export function findFormStart(text: string): string | undefined {
  return FORM_START.exec(text)?.[1]?.trimEnd()
}

/** The first bytes of PDF, ZIP (and so Office), PNG, JPEG, GIF, TIFF and the old Office container. */
const SIGNATURES = [
  '255044462d31',
  '255044462d32',
  '504b0304',
  '89504e47',
  'ffd8ff',
  '474946383961',
  '49492a00',
  '4d4d002a',
  'd0cf11e0',
].map((hex) => Buffer.from(hex, 'hex'))

function spelled(spell: (signature: Buffer) => string): string {
  return `(?:${SIGNATURES.map(spell).join('|')})`
}

const IN_BASE64 = spelled((bytes) =>
  bytes
    .toString('base64')
    .slice(0, Math.floor((bytes.length * 4) / 3))
    .replaceAll('/', String.raw`(?:\\?/|_|%2F)`),
)
const IN_HEX = spelled((bytes) => [...bytes].map((byte) => byte.toString(16).padStart(2, '0')).join('[ -]?'))
const IN_NUMBERS = spelled((bytes) =>
  [...bytes].map((byte) => `(?:${byte}|${byte - 256})`).join(String.raw`[\s,]+(?:"\d+":\s*)?`),
)
const AS_BYTES = spelled((bytes) =>
  [...bytes].map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`).join(''),
)
const CONTAINER = String.raw`^\s*(?:[{["]|[\w.%-]+=|(?:<\?xml[^>]*>\s*)?<(?:[\w-]+:)?Envelope\b)[^]*?`

/** What may stand in the place of a binary file, each with the words for it. */
const AROUND_BINARY: [RegExp, string][] = [
  [new RegExp(String.raw`^\s*(?:b?['"])?${IN_BASE64}`), 'base64 text'],
  [new RegExp(String.raw`^\s*['"]?(?:0x|\\x)?${IN_HEX}`, 'i'), 'hexadecimal text'],
  [new RegExp(String.raw`(?:^\s*|${CONTAINER}(?<!\d))${IN_NUMBERS}\b`), 'a list of its bytes as numbers'],
  [
    new RegExp(String.raw`${CONTAINER}(?<![\w+/])${IN_BASE64}[\w+/\\%-]{8}`),
    'base64 inside JSON, XML or a form field',
  ],
  [/^(?:[\w.%-]+=)?(?:%25PDF-|PK%03%04|%89PNG|%FF%D8%FF)/i, 'percent-encoded text'],
  [/^\s*(?:b'|"|\{.*?")(?:%PDF-\d\.\d\\[rn]|PK\\(?:x|u00)03)/s, 'an escaped string'],
  [
    new RegExp(String.raw`^[0-9a-fA-F]{1,8}(?:;[^\r\n]*)?\r\n${AS_BYTES}`),
    "the frames of HTTP's chunked coding",
  ],
  [/^\xac\xed..ur..\[B/s, 'a serialised Java array'],
  [/^begin(?:-base64)? [0-7]{3} \S/, 'uuencoded text'],
  [
    /^"?(?:System\.(?:Byte\[\]|IO\.\w+)|\[object \w+\]|(?:\[B|java\.io\.\w+)@[0-9a-f]+|Blob\[\d+\])"?\s*$/,
    "the name of the sender's variable type",
  ],
]
const MIME_START =
  /^\s*(?:--[^\r\n]+[\r\n]+)?(?:content-(?:type|disposition|id|transfer-encoding)|mime-version)\s*:/i
/** Word and Excel save web archives under these names, and they are MIME. */
const MAY_BE_MIME = /\.(doc|xls|ppt|msg|html?)$/i

/** The refusal for a file whose first bytes show a wrapper that its name does not allow, or null. */
export function findWrapperRefusal(
  head: Buffer,
  filename: string | null,
  declaredType: string | null,
): AffixError | null {
  const wrapper = findWrapper(head, filename, declaredType)
  if (wrapper === null) return null
  return new AffixError(
    'file_wrapped',
    `What came for ${filename === null ? 'the file' : quote(filename)} is ${wrapper}, not the file itself. Send the ` +
      "file's own bytes. If these are the bytes that you mean, declare their sha256 with them.",
  )
}

function findWrapper(head: Buffer, filename: string | null, declaredType: string | null): string | null {
  const promised = promiseOf(filename, declaredType)
  if (promised === 'any-text') return null
  const text = headText(head)
  if (findFormStart(text)) return 'a multipart form, with its boundary and headers'
  if (promised === 'json') return null
  if (FLOW_ENVELOPE.test(text) && /"\$(content|multipart)"\s*:/.test(text))
    return 'the JSON envelope of Power Automate, with "$content"'
  if (promised === 'unknown') return null
  if (/^\s*"?data:[^,]{0,255};base64,/i.test(text)) return 'a data: URL'
  if (MIME_START.test(text) && !MAY_BE_MIME.test(filename ?? '')) return 'a MIME message, with its headers'
  if (head.toString('hex', 0, 3) === '1f8b08' && !/z$|gzip/i.test(filename ?? declaredType ?? ''))
    return 'gzip data'
  if (isBase64Of(promised, text)) return 'base64 text'
  if (promised === 'text') return null
  if (wasReadAsText(head))
    return 'what is left of it after a conversion to text, which replaced its bytes above 127'
  return AROUND_BINARY.find(([pattern]) => pattern.test(text))?.[1] ?? null
}

/** A CSV file may be a column of codes, so base64 counts there only if it decodes to markup or to rows. */
function isBase64Of(promised: Promised, text: string): boolean {
  const bare = text.trim().replace(/^"|"$|\\[rn]|\\(?=\/)|[\r\n]/g, '')
  if (bare.length < 16 || !/^[\w+/-]+={0,2}$/.test(bare)) return false
  if (promised === 'binary')
    return bare.length >= 64 && [/[a-z]/, /[A-Z]/, /\d/].every((kind) => kind.test(bare))
  const decoded = headText(Buffer.from(bare, 'base64'))
  return !/[^\P{Cc}\t\r\n\x80-\x9f]/u.test(decoded) && /^\s*[<{]|[,;\t].*[\r\n]/.test(decoded)
}

/** A binary file that went through a string keeps its ASCII, and has U+FFFD for most other bytes. */
function wasReadAsText(head: Buffer): boolean {
  const text = head.toString('utf8', 0, head.length - 3)
  if (!/^(%PDF-|PK|\ufffdPNG|\ufffd{4})/.test(text) || text.split('\ufffd').length <= 16) return false
  // The head may end inside a character.
  return [0, 1, 2, 3].some((cut) => isUtf8(head.subarray(0, head.length - cut)))
}
