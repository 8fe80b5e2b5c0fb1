import { AffixError } from '../errors.js'
import { decodeIn, unescapeBytes } from './filename.js'
import { quote } from './text.js'

// Reads Content-Disposition, of a request or of a form's part. The libraries for it either refuse what ERP code
// writes by hand, or cut a name short at a stray quote or semicolon without saying so.

export interface Disposition {
  name: string | undefined
  filename: string | undefined
}

/** Room for the longest name in both of its forms. */
const HEADER_BYTES = 8 * 1024

// Blanks are spelt out, because \s would also match the last byte of a letter such as "à". No two repeats that
// follow each other may match the same blank, or a long run of them would take minutes.
const GAP = String.raw`[ \t;,]`
const OWN_KEY = String.raw`(?:name|filename(?:\*\d{1,3})?\*?)[ \t]*=`
const KNOWN_KEY = String.raw`(?:size|charset|(?:content-)?type|\w+-date)=`
const OTHER_KEY = String.raw`[\w*-]+[ \t]*=(?:[ \t]*"[^"]*"[ \t]*|[^";]*)(?:;|$)`
/** Text such as a Content-Type that lacks a line of its own. An encoding must not be passed over. */
const LEFT_OVER = String.raw`(?:;|content-type[ \t]*:)(?![^"]*encoding)[^"]*$`
/** What may follow a value: the end, or another parameter. Senders forget the semicolon before ours. */
const AFTER_QUOTED = new RegExp(
  String.raw`${GAP}*(?:$|${OWN_KEY})|[ \t]*(?:;[ \t;]*${OTHER_KEY}|${LEFT_OVER})`,
  'iy',
)
const AFTER_BARE = new RegExp(
  String.raw`(?<!${GAP})(?:${GAP}*$|${GAP}+${OWN_KEY}|[ \t]*;(?:[ \t]+${OTHER_KEY}|${KNOWN_KEY}))`,
  'i',
)
const KEY = /(?:^|(?<=[ \t;,"]))([\w*-]+)[ \t]*=[ \t]*/g
const WELL_QUOTED = /"((?:[^"\\]|\\.)*)"/sy

/** `header` holds one character for each byte. `decode` turns the bytes of the plain `filename` into text. */
export function parseDisposition(header: string, decode: (bytes: Buffer) => string): Disposition {
  if (header.length > HEADER_BYTES) throw malformed('is too long; a file name is limited to 255 characters')
  const values = readParameters(header)
  const bytesOf = (value: string): Buffer => Buffer.from(value, 'latin1')
  const name = values.get('name')
  const extended = values.get('filename*') || joinContinued(values)
  if (extended) {
    const [, charset, escaped = extended] = /^([\w-]*)'[\w-]*'(.*)$/s.exec(extended) ?? []
    const text = decodeIn(charset || 'utf-8', unescapeBytes(decode(bytesOf(escaped)), '%'), extended)
    if (text !== '') return { name, filename: text }
  }
  const plain = values.get('filename')
  return { name, filename: plain && decode(bytesOf(plain)) }
}

/** Mail libraries split a long name into `filename*0`, `filename*1` and so on (RFC 2231). */
function joinContinued(values: Map<string, string>): string {
  const count = [...values.keys()].filter((key) => /^filename\*\d/.test(key)).length
  const parts = Array.from({ length: count }, (_, n) => {
    const part = values.get(`filename*${n}*`) ?? values.get(`filename*${n}`)?.replaceAll('%', '%25')
    if (part === undefined) throw malformed(`lacks filename*${n}`)
    return part
  })
  return parts.join('')
}

function readParameters(header: string): Map<string, string> {
  const values = new Map<string, string>()
  for (let at = 0; ; ) {
    KEY.lastIndex = at
    const key = KEY.exec(header)?.[1]?.toLowerCase()
    if (key === undefined) return values
    const { value, end } = (header[KEY.lastIndex] === '"' ? readQuoted : readBare)(header, KEY.lastIndex)
    const known = values.get(key) ?? value
    if (known !== value) throw malformed(`gives ${key} twice, as ${quote(known)} and ${quote(value)}`)
    values.set(key, value)
    at = end
  }
}

interface Value {
  value: string
  end: number
}

function readQuoted(header: string, start: number): Value {
  WELL_QUOTED.lastIndex = start
  const [whole, inner = ''] = WELL_QUOTED.exec(header) ?? []
  // Any other backslash is a Windows path's, which browsers send unescaped.
  if (whole && matchesAt(AFTER_QUOTED, header, start + whole.length))
    return { value: inner.replace(/\\(["\\])/g, '$1'), end: start + whole.length }
  // The sender did not escape the quotes in the name, so the closing one is the first that ends the parameter.
  for (let end = header.indexOf('"', start + 1); end > 0; end = header.indexOf('"', end + 1)) {
    if (matchesAt(AFTER_QUOTED, header, end + 1)) return { value: header.slice(start + 1, end), end: end + 1 }
  }
  throw malformed(`has a quote that is not closed, or text after it, in ${quote(header.slice(start))}`)
}

function readBare(header: string, start: number): Value {
  const end = start + header.slice(start).search(AFTER_BARE)
  // ABAP and X++ code often quotes with apostrophes.
  return { value: header.slice(start, end).replace(/^'(.*)'$/s, '$1'), end }
}

function matchesAt(pattern: RegExp, text: string, index: number): boolean {
  pattern.lastIndex = index
  return pattern.test(text)
}

function malformed(fault: string): AffixError {
  return new AffixError('invalid_header', `Content-Disposition ${fault}.`)
}
