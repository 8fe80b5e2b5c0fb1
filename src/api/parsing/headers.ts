import { AffixError } from '../../errors.js'
import type { Call } from '../../http/call.js'
import { parseDisposition } from '../../input/disposition.js'
import { decodeNameBytes } from '../../input/filename.js'
import { quote } from '../../input/text.js'

export interface ContentRange {
  start: number
  length: number
  size: number | null
}

/** Node gives a header as one character for each byte, whatever encoding was sent. */
export function filenameHeader(call: Call): string | undefined {
  const microsoft = call.header('x-ms-file-name')
  if (microsoft) return decodeNameBytes(Buffer.from(microsoft, 'latin1'))
  return parseDisposition(call.header('content-disposition') ?? '', decodeNameBytes).filename
}

/** Takes `bytes 0-1023/10100`, Logic Apps' `bytes=0-1023/10100`, and `*` for a size not yet known. */
export function parseContentRange(header: string | undefined): ContentRange {
  const [, first, last, total] =
    /^(?:bytes[\s=]*)?(\d{1,15})\s*-\s*(\d{1,15})\s*(?:\/\s*(\d{1,15}|\*))?$/i.exec(header ?? '') ?? []
  const range = {
    start: Number(first),
    length: Number(last) - Number(first) + 1,
    size: /\d/.test(total ?? '') ? Number(total) : null,
  }
  if (range.length > 0 && range.start + range.length <= (range.size ?? Number.POSITIVE_INFINITY)) return range
  throw new AffixError(
    'invalid_header',
    `Content-Range ${header === undefined ? 'is missing' : `${quote(header)} is not valid`}. Write it as ` +
      '"bytes FIRST-LAST/SIZE", counting from 0, so that LAST is below SIZE.',
  )
}
