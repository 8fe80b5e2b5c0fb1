import type { IncomingMessage } from 'node:http'

// Gateways repeat a header, or join the copies with commas. Flow designers quote a value, or send an unset one empty.

/** Headers that hold a number. Their copies count only on lines of their own, since "100,100" may be one number. */
const NUMBERS = new Set(['upload-offset', 'upload-length', 'x-ms-content-length'])
/** Headers that hold one word. */
const SIMPLE = new Set([
  ...['x-http-method-override', 'x-http-method', 'x-method-override'],
  ...['tus-resumable', 'upload-defer-length', 'upload-concat'],
  ...['x-ms-transfer-mode', 'content-range', 'content-md5', 'x-request-id'],
])
/** Other headers in which a repeat adds nothing. It does in a list such as "Content-Encoding: gzip, gzip". */
const SINGLE = new Set([
  ...['authorization', 'origin', 'content-type', 'content-disposition', 'upload-metadata', 'upload-checksum'],
  ...['range', 'if-range', 'if-modified-since', 'if-unmodified-since'],
])

/** A header's value as its sender meant it. Copies that differ stay joined, for the header's reader to refuse. */
export function headerValue(
  name: string,
  value: string | undefined,
  incoming?: IncomingMessage,
): string | undefined {
  if (value === undefined) return undefined
  const key = name.toLowerCase()
  if (NUMBERS.has(key)) {
    const lines = value.includes(',') ? incoming?.headersDistinct[key] : undefined
    return unquoted(lines ? [...new Set(lines)].join(', ') : value)
  }
  if (SIMPLE.has(key)) return unquoted(withoutRepeats(value))
  if (key === 'x-ms-file-name') {
    // "Smith, Smith" may be a name, but "a.pdf, a.pdf" is not.
    const once = withoutRepeats(value)
    return /\.\w+$/.test(once) ? once : value
  }
  return SINGLE.has(key) ? withoutRepeats(value) : value
}

function unquoted(value: string): string | undefined {
  return value.replace(/^"([^"]*)"$/, '$1') || undefined
}

const MOST_COPIES = 8

function withoutRepeats(value: string): string {
  if (!value.includes(',')) return value
  const parts = value.split(',')
  for (let copies = Math.min(parts.length, MOST_COPIES); copies > 1; copies--) {
    const length = parts.length / copies
    if (Number.isInteger(length) && parts.every((part, i) => part.trim() === parts[i % length]?.trim()))
      return parts.slice(0, length).join(',').trim()
  }
  return value
}
