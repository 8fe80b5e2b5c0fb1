import { AffixError } from '../../errors.js'
import type { ByteReader } from '../../http/request/byte-reader.js'
import { quote } from '../../input/text.js'

// Splits a multipart body into parts. ERP code writes these by hand, and the parser libraries pass over a part
// that they cannot read, or leave it inside the file before it. This one gives exact bytes or names the fault.

/** The most that a part's headers, or the text before or after the parts, may take. */
const TEXT_BYTES = 16 * 1024
/** How much is looked at on each side of a boundary, to tell a delimiter from a file that only mentions it. */
const BEFORE = 8
const AFTER = 128
/** The end of the line or of the form. ABAP pads a body with NULs, and some code adds dashes too many. */
const AFTER_DELIMITER = /^(-{2,}[ \t]*([\r\n\0]|$)|[ \t]*(\r?\n|$))/
const DISPOSITION = /content-disposition\s*:/i
/**
 * A file that starts with these mail headers was taken for the part's own headers, because the empty line before it is
 * missing.
 */
const MAIL_HEADER = /^(from|to|subject|received|return-path|message-id|delivered-to)$/
const CRLF_ADVICE = 'End every line of the form with CRLF, also the line before each boundary.'

/** Header values by lower-case name, with one character for each byte. */
export type PartHeaders = Map<string, string>

export class Multipart {
  readonly #reader: ByteReader
  readonly #boundary: string
  readonly #delimiter: string
  readonly #lineEnds = new Set<string>()
  /** The line end before the boundary that closed a part whose bytes must be exact. */
  #exactEnd: string | null = null
  #isAtPart = false

  constructor(reader: ByteReader, boundary: string) {
    this.#reader = reader
    this.#boundary = boundary
    this.#delimiter = `--${boundary}`
  }

  /** The headers of the next part, whose `content` must then be read. Null at the end of a whole form. */
  async next(): Promise<PartHeaders | null> {
    if (!this.#isAtPart) await this.#skipPreamble()
    this.#isAtPart = true
    if ((await this.#peekText(2)).startsWith('--')) return this.#end()
    const rest = await this.#readLine()
    const ahead = await this.#peekText(this.#delimiter.length + AFTER)
    if (rest === null || ahead.trim() === '')
      throw malformed(
        `The form is cut short, or its last boundary lacks the closing "--". End it with ${quote(`${this.#delimiter}--`)}.`,
      )
    if (rest.trim() !== '') throw this.#explainLine(rest, 'A boundary is not followed by a line end')
    if (!ahead.trimStart().startsWith(`${this.#delimiter}--`)) return this.#readHeaders()
    // A loop that writes the boundary after every part leaves an empty one before the closing boundary.
    this.#reader.take(ahead.indexOf(this.#delimiter) + this.#delimiter.length)
    return this.#end()
  }

  /** With `isExact`, a CR before the closing LF must be known to be either the content's or the form's. */
  async *content(isExact: boolean): AsyncGenerator<Buffer> {
    const reader = this.#reader
    // A short boundary occurs in any large file, so it is only looked for behind its dashes.
    const needle = Buffer.from(this.#boundary.length < 8 ? this.#delimiter : this.#boundary, 'latin1')
    const held = BEFORE + needle.length + AFTER
    for (let isStart = true, from = 0; ; isStart = false, from = BEFORE) {
      const bytes = await reader.peek(held + 1)
      const last = reader.hasEnded ? bytes.length : bytes.length - needle.length - AFTER
      for (let at = bytes.indexOf(needle, from); at >= 0 && at < last; at = bytes.indexOf(needle, at + 1)) {
        const end = at + needle.length
        const start = end - this.#boundary.length
        const before = bytes.toString('latin1', Math.max(0, start - BEFORE), start)
        const lineEnd = this.#lineEndBefore(
          before,
          bytes.toString('latin1', end, end + AFTER),
          isStart && start === 2,
        )
        if (lineEnd === null) continue
        if (isExact) this.#exactEnd = lineEnd
        this.#checkLineEnds()
        yield reader.take(end).subarray(0, start - 2 - lineEnd.length)
        return
      }
      if (reader.hasEnded) throw this.#explainEnd(bytes.toString('latin1', Math.max(0, bytes.length - held)))
      yield reader.take(last - BEFORE)
    }
  }

  /** The line end that belongs to a delimiter. Null if this place in the content is none. */
  #lineEndBefore(before: string, after: string, isEmptyPart: boolean): string | null {
    const lineEnd = isEmptyPart && before === '--' ? '' : /\r?\n(?=--$)/.exec(before)?.[0]
    if (lineEnd !== undefined && AFTER_DELIMITER.test(after)) {
      // In a form with CRLF, a lone LF before a boundary is the file's own, unless a part or the form's end follows.
      const isForeign = lineEnd === '\n' && !this.#lineEnds.has('\n')
      if (!isForeign || /^(\s*content-|--)/i.test(after)) return lineEnd
    }
    if (!/[-\r\n]$/.test(before) || !/^(\s|-|\\[rn]){0,16}content-(disposition\s*:\s*form-data)/i.test(after))
      return null
    throw malformed(
      `A boundary does not stand on a line of its own. Write CRLF, ${quote(this.#delimiter)} and CRLF between two parts.`,
    )
  }

  #checkLineEnds(): void {
    const exactEnd = this.#exactEnd
    if (!exactEnd || new Set([...this.#lineEnds, exactEnd]).size === 1) return
    throw malformed(
      `The form mixes LF and CRLF line ends, so it is not certain where the file ends. ${CRLF_ADVICE}`,
    )
  }

  async #skipPreamble(): Promise<void> {
    const text = await this.#peekText(TEXT_BYTES)
    if (text === '')
      throw malformed('The form is empty: the request has no body, and so no file. Send it again.')
    let at = text.indexOf(this.#delimiter)
    while (at > 0 && !/(^\s*|\n|^\xef\xbb\xbf)$/.test(text.slice(0, at)) && at < 1024)
      at = text.indexOf(this.#delimiter, at + 1)
    if (at >= 0 && !DISPOSITION.test(text.slice(0, at))) {
      this.#reader.take(at + this.#delimiter.length)
      return
    }
    const first = text.trimStart().split(/[\r\n]/, 1)[0] ?? ''
    throw malformed(
      `The form starts with ${quote(first)}, not with ${quote(this.#delimiter)}: two dashes and then the boundary of Content-Type.`,
    )
  }

  async #readHeaders(): Promise<PartHeaders> {
    const lines: string[] = []
    for (let size = 0; ; ) {
      const line = await this.#readLine()
      if (line === null) throw malformed("The form is cut short in a part's headers.")
      if (line === '') break
      size += line.length + 1
      const isFolded = /^[ \t]+\S/.test(line) && lines.length > 0 && !/^\s*content-[\w-]+\s*:/i.test(line)
      const isHeader = isFolded || /^\s*[\w-]+[ \t]*:/.test(line)
      if (!isHeader || size > TEXT_BYTES || /\r|\\r\\n\s*content-/i.test(line))
        throw this.#explainLine(line, "A part's headers must end with an empty line, before its content")
      lines.push(isFolded ? `${lines.pop()} ${line.trimStart()}` : line)
    }
    const headers: PartHeaders = new Map()
    for (const line of lines) {
      const colon = line.indexOf(':')
      const [name, value] = [
        line.slice(0, colon).trim().toLowerCase(),
        line.slice(colon + 1).replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, ''),
      ]
      if (MAIL_HEADER.test(name))
        throw this.#explainLine(line, "A part's headers must end with an empty line, before its content")
      if (name !== 'content-type' && (headers.get(name) ?? value) !== value)
        throw malformed(
          `A part has the header ${quote(name)} twice. Is the boundary between two parts missing?`,
        )
      if (!headers.has(name)) headers.set(name, value)
    }
    return headers
  }

  /** Reads a line. Returns null if the body ends before the line does. */
  async #readLine(): Promise<string | null> {
    let bytes = await this.#reader.peek(1)
    while (!bytes.includes('\n') && !this.#reader.hasEnded && bytes.length <= TEXT_BYTES)
      bytes = await this.#reader.peek(bytes.length + 1)
    const end = bytes.subarray(0, TEXT_BYTES).indexOf('\n')
    if (end < 0) {
      const text = bytes.toString('latin1', 0, TEXT_BYTES)
      if (bytes.length < TEXT_BYTES && !/\r.|\\n/.test(text)) return null
      throw this.#explainLine(text, "A part's headers must end with an empty line, before its content")
    }
    const [, line = '', lineEnd = ''] =
      /^(.*?)(\r?\n)$/s.exec(this.#reader.take(end + 1).toString('latin1')) ?? []
    this.#lineEnds.add(lineEnd)
    return line
  }

  async #end(): Promise<null> {
    this.#checkLineEnds()
    const epilogue = await this.#peekText(TEXT_BYTES + 1)
    if (this.#reader.hasEnded && !DISPOSITION.test(epilogue) && !epilogue.includes(this.#delimiter))
      return null
    throw malformed(
      `The form goes on after its closing boundary. Write ${quote(`${this.#delimiter}--`)} only at its end, and choose a boundary that the file does not contain.`,
    )
  }

  async #peekText(length: number): Promise<string> {
    return (await this.#reader.peek(length)).toString('latin1', 0, length)
  }

  #explainLine(line: string, otherwise: string): AffixError {
    if (/^[ \t]*\r\s*content-|^content-[ -~]*\r/i.test(line))
      return malformed(`The form has CR alone for line ends. ${CRLF_ADVICE}`)
    if (/^(\s*|content-[ -~]*?)(\\r)?\\n/i.test(line))
      return malformed(`The form has a backslash and a letter where its line ends belong. ${CRLF_ADVICE}`)
    return malformed(`${otherwise}. Found ${quote(line.replace(/[^ -~]/g, '?').slice(0, 40))}.`)
  }

  #explainEnd(tail: string): AffixError {
    const closing = quote(`${this.#delimiter}--`)
    if (tail.includes(this.#boundary) && /--\s*$/.test(tail))
      return malformed(`The closing boundary must be ${closing}, with a line end before it. ${CRLF_ADVICE}`)
    return malformed(
      `The form is cut short: its closing boundary ${closing} is missing. Content-Length must count bytes, not characters.`,
    )
  }
}

export function malformed(detail: string): AffixError {
  return new AffixError('invalid_request', detail)
}
