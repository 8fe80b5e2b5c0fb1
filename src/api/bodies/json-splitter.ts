import { AffixError } from '../../errors.js'
import { Base64Decoder } from '../../input/base64.js'
import { LIMITS } from '../../input/limits.js'
import { foldKey } from '../../input/text.js'
import { JSON_TOO_LARGE } from '../parsing/named-values.js'

const [QUOTE, BACKSLASH, COLON, COMMA] = [...Buffer.from('"\\:,')]
/** The deepest file is at `$multipart[n].body.$content`. */
const DEEPEST = 4
const FILE_PATH = /^(contentbase64(\/\$content)?|\$content|\$multipart\/\/body\/\$content)$/
const ESCAPES: Record<string, string> = { '/': '/', n: '\n', r: '\r', t: '\t', f: '\f', '"': '"' }

/**
 * Takes the file's base64 text out of a JSON body as the body streams. All else is kept, with an empty string in
 * the file's place, and is refused once it passes the limit for JSON. So only a small text is ever parsed.
 */
export class JsonSplitter {
  /** Set once the file has begun. */
  file: { key: string; decoder: Base64Decoder } | null = null
  readonly #kept: Buffer[] = []
  #keptLength = 0
  #state: 'outside' | 'string' | 'escape' | 'file' = 'outside'
  /** The key under which each open object or list stands at present. A list has none. */
  readonly #path: string[] = []
  #depth = 0
  #isValue = false
  /** The start of the latest string, which is a key if a colon follows. */
  #string = ''
  /** An escape that the end of a buffer has cut in two. */
  #unfinished = ''

  /** The JSON text without the file. */
  get rest(): Buffer {
    return Buffer.concat(this.#kept)
  }

  get isInFile(): boolean {
    return this.#state === 'file'
  }

  /** Takes the next bytes, in an encoding that writes ASCII as ASCII. Gives the file's bytes among them. */
  write(data: Buffer): Buffer[] {
    const found: Buffer[] = []
    for (let at = 0; at < data.length; )
      at = this.isInFile ? this.#readFile(data, at, found) : this.#readRest(data, at)
    return found
  }

  #readRest(data: Buffer, start: number): number {
    let at = start
    while (at < data.length && this.#state !== 'file') this.#step(data[at++] as number)
    this.#keep(Buffer.from(data.subarray(start, at)))
    return at
  }

  #step(byte: number): void {
    if (this.#state === 'string' && byte === QUOTE) this.#state = 'outside'
    else if (this.#state !== 'outside') {
      this.#state = this.#state === 'string' && byte === BACKSLASH ? 'escape' : 'string'
      if (this.#string.length < 128) this.#string += String.fromCharCode(byte)
    } else if (byte === QUOTE) this.#openString()
    else if (byte === COLON || byte === COMMA) {
      this.#isValue = byte === COLON
      if (this.#isValue && this.#depth <= DEEPEST)
        this.#path[this.#depth] = unescapeText(this.#string).replaceAll('/', '?')
    } else if ((byte | 0x20) === 0x7b) {
      // "[" and "{" differ in one bit, and so do "]" and "}".
      this.#isValue = false
      if (++this.#depth <= DEEPEST) this.#path[this.#depth] = ''
    } else if ((byte | 0x20) === 0x7d) this.#depth = Math.max(0, this.#depth - 1)
  }

  #openString(): void {
    this.#state = 'string'
    this.#string = ''
    if (!this.#isValue || this.#depth > DEEPEST) return
    const path = this.#path.slice(1, this.#depth + 1)
    if (!FILE_PATH.test(foldKey(path.join('/')))) return
    if (this.file)
      throw new AffixError('invalid_request', 'The JSON holds more than one file. Send one at a time.')
    const key = path.at(-1) as string
    this.file = { key, decoder: new Base64Decoder(key) }
    this.#state = 'file'
  }

  #readFile(data: Buffer, start: number, found: Buffer[]): number {
    const { decoder } = this.file as NonNullable<JsonSplitter['file']>
    const quote = data.indexOf(QUOTE as number, start)
    const end = quote < 0 ? data.length : quote
    const text = this.#unfinished + data.toString('latin1', start, end)
    this.#unfinished = /\\(u[0-9a-f]{0,3})?$/i.exec(text.slice(-5))?.[0] ?? ''
    found.push(decoder.write(unescapeText(text.slice(0, text.length - this.#unfinished.length))))
    if (quote < 0) return end
    if (this.#unfinished === '') {
      found.push(decoder.end())
      this.#keep(Buffer.from('"'))
      this.#state = 'outside'
    } else {
      // An escaped quote can stand in the parameters of a `data:` prefix.
      found.push(decoder.write('"'))
      this.#unfinished = ''
    }
    return end + 1
  }

  #keep(bytes: Buffer): void {
    this.#keptLength += bytes.length
    if (this.#keptLength > LIMITS.jsonBytes) throw new AffixError('body_too_large', JSON_TOO_LARGE)
    // A sender who trickles must not cost one buffer for each byte.
    if (this.#kept.push(bytes) > 256) this.#kept.push(Buffer.concat(this.#kept.splice(0)))
  }
}

/** PHP escapes each "/", and .NET each "+". An escape that base64 has no use for stays, to be refused. */
function unescapeText(text: string): string {
  if (!text.includes('\\')) return text
  return text.replace(/\\(?:u([0-9a-f]{4})|(.))/gis, (whole: string, code?: string, letter?: string) =>
    code ? String.fromCharCode(Number.parseInt(code, 16)) : (ESCAPES[letter ?? ''] ?? whole),
  )
}
