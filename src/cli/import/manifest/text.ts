import iconv from 'iconv-lite'
import type { Source } from '../../../client/platform.js'
import { SetupError } from '../../../errors.js'
import { quote, utf16Of } from '../../../input/text.js'
import { piecesOf } from '../read-in-pieces.js'
import { ambiguous } from './records.js'

const MARKS = { efbbbf: 'utf-8', fffe0000: 'utf-32le', '0000feff': 'utf-32be' }
export const LINE_END = /\r\n|\r|\n/

interface Decoder {
  /** It returns null if the bytes are not text in this encoding. With no bytes, it ends the text. */
  decode(bytes?: Uint8Array): string | null
}

/** The manifest's text, in pieces. A byte-order mark settles the encoding; a code page is never guessed. */
export async function* textOf(file: Source, given = 'utf-8'): AsyncGenerator<string> {
  const head = Buffer.from(await file.read(0, Math.min(file.size, 4)))
  const marked = Object.entries(MARKS).find(([mark]) => head.toString('hex').startsWith(mark))?.[1]
  const encoding = marked ?? utf16Of(head) ?? given
  if (!iconv.encodingExists(encoding))
    throw new SetupError(`--encoding ${quote(given)} is unknown. Try windows-1252, cp850 or shift_jis.`)
  const decoder = /^utf-?8$/i.test(encoding) ? strictUtf8() : fromIconv(encoding)
  for await (const bytes of piecesOf(file)) yield decoder.decode(bytes) ?? (await refuse(file, encoding))
  yield decoder.decode() ?? (await refuse(file, encoding))
}

function strictUtf8(): Decoder {
  const decoder = new TextDecoder('utf-8', { fatal: true })
  return {
    decode(bytes) {
      try {
        return decoder.decode(bytes, { stream: bytes !== undefined })
      } catch {
        return null
      }
    },
  }
}

function fromIconv(encoding: iconv.Encoding): Decoder {
  const decoder = iconv.getDecoder(encoding)
  return {
    decode(bytes) {
      const text = bytes ? decoder.write(Buffer.from(bytes)) : (decoder.end() ?? '')
      return text.includes('\ufffd') && !/^utf/i.test(encoding) ? null : text
    },
  }
}

/** Reads the file again, leniently, to show the first word that cannot be decoded. */
async function refuse(file: Source, encoding: iconv.Encoding): Promise<never> {
  const decoder = iconv.getDecoder(encoding)
  let line = 1
  let rest = ''
  for await (const bytes of piecesOf(file)) {
    const text = rest + decoder.write(Buffer.from(bytes))
    const at = text.indexOf('\ufffd')
    // A last CR waits for its LF.
    const end = at < 0 ? text.length - Number(text.endsWith('\r')) : at
    const lines = text.slice(0, end).split(LINE_END)
    line += lines.length - 1
    rest = (lines.at(-1) ?? '').slice(-200) + text.slice(end)
    if (at >= 0) break
  }
  const value = /[^,;|\t\r\n]*\ufffd[^,;|\t\r\n]*/.exec(rest)?.[0] ?? rest
  const advice = 'Name the encoding, such as --encoding windows-1252, or save the manifest as UTF-8.'
  throw ambiguous(line, value, `is not ${encoding.toUpperCase()}. ${advice}`)
}
