import contentDisposition from 'content-disposition'
import { AffixError } from '../errors.js'
import type { Call } from '../http/call.js'
import { decodeUtf8OrLatin1, quote } from '../input/text.js'

export interface ContentRange {
  start: number
  length: number
  size: number | null
}

/** Node reads header bytes as Latin-1, but curl and most other clients send UTF-8. */
function headerText(call: Call, name: string): string | undefined {
  const value = call.header(name)
  return value && decodeUtf8OrLatin1(Buffer.from(value, 'latin1'))
}

function dispositionName(header: string | undefined): string | undefined {
  const name = header && contentDisposition.parse(header).parameters.filename
  // filename* names its encoding. The plain parameter is read as Latin-1, whatever was sent.
  return name && !/filename\*/i.test(header) ? decodeUtf8OrLatin1(Buffer.from(name, 'latin1')) : name
}

export function filenameHeader(call: Call): string | undefined {
  try {
    return headerText(call, 'x-ms-file-name') ?? dispositionName(call.header('content-disposition'))
  } catch {
    throw new AffixError(
      'invalid_header',
      'Content-Disposition is malformed. Give the name as ?filename= instead.',
    )
  }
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
