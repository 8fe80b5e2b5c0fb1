import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import type { Call } from '../http/call.js'
import { isThroughDefaultNginx } from '../http/request/senders.js'
import { parseUuid } from '../input/entity.js'
import { LIMITS } from '../input/limits.js'
import { quote } from '../input/text.js'
import { expiryOf } from '../uploads/upload.js'

// @tus/server checks these headers too, but with the wrong statuses and no cause, and it reads "1e+21" as 1.

export const TUS_VERSION = '1.0.0'
export const EXTENSIONS = [
  ...['creation', 'creation-with-upload', 'creation-defer-length', 'expiration', 'termination'],
  ...['checksum', 'checksum-trailer', 'concatenation', 'concatenation-unfinished'],
]
export const OFFSET_STREAM = 'application/offset+octet-stream'

export function checkVersion(call: Call): void {
  const version = call.header('tus-resumable')
  if (version === TUS_VERSION) return
  const fault = version === undefined ? 'is missing' : `${quote(version)} is not supported`
  throw new AffixError(
    'unsupported_tus_version',
    `Tus-Resumable ${fault}. Send "Tus-Resumable: ${TUS_VERSION}", and have any gateway pass it on.`,
    {
      headers: { 'Tus-Version': TUS_VERSION },
    },
  )
}

export function hasUploadBytes(call: Call): boolean {
  return call.header('content-type')?.split(';')[0]?.trim().toLowerCase() === OFFSET_STREAM
}

export function wrongContentType(): AffixError {
  return new AffixError('unsupported_media_type', `An upload's bytes need "Content-Type: ${OFFSET_STREAM}".`)
}

/** Reads a header that counts bytes. Returns null if it is absent. */
export function byteCount(call: Call, name: 'Upload-Length' | 'Upload-Offset'): number | null {
  const text = call.header(name)
  if (text === undefined) return null
  if (/^\d+$/.test(text)) return Math.min(Number(text), Number.MAX_SAFE_INTEGER)
  throw new AffixError(
    'invalid_header',
    `${name} ${quote(text)} is not valid. Give a whole number of bytes, in digits.`,
  )
}

/** The size given at creation; null if it is deferred. */
export function creationSize(call: Call): number | null {
  const size = byteCount(call, 'Upload-Length')
  const deferred = call.header('upload-defer-length')
  if (deferred !== undefined && deferred !== '1')
    throw new AffixError('invalid_header', 'Upload-Defer-Length must be 1.')
  if ((size === null) !== (deferred === undefined)) return size
  throw new AffixError(
    'invalid_header',
    'Send either Upload-Length or "Upload-Defer-Length: 1", and not both.',
  )
}

/** The partials of a final upload, or `partial`, or null for a plain upload. */
export function parseConcat(call: Call): string[] | 'partial' | null {
  const header = call.header('upload-concat')
  if (header === undefined || header === 'partial') return header ?? null
  const urls = header.startsWith('final;') ? header.slice('final;'.length).split(/\s+/).filter(Boolean) : []
  if (urls.length === 0) {
    throw new AffixError(
      'invalid_header',
      'Upload-Concat must be "partial", or "final;" and the URLs of the partials.',
    )
  }
  if (urls.length > LIMITS.partials) {
    throw new AffixError(
      'limit_exceeded',
      `The concatenation has ${urls.length} partials; the limit is 1,000.`,
    )
  }
  if (call.header('upload-length') !== undefined || call.header('upload-defer-length') !== undefined) {
    throw new AffixError(
      'invalid_header',
      'A final upload takes its size from its partials. Leave Upload-Length out.',
    )
  }
  return urls.map((url) => {
    const id = parseUuid(url.split(/[?#]/)[0]?.split('/').findLast(Boolean) ?? '')
    if (id) return id
    throw new AffixError(
      'invalid_concatenation',
      `${quote(url)} in Upload-Concat is not the URL of an upload.`,
    )
  })
}

/** nginx has 4 KiB for an answer's headers by default. This much is left beside the others, with those of CORS. */
const NGINX_ROOM_BYTES = 3000

/**
 * What HEAD repeats of the creation. A value that nginx has no room for is left out: no client needs it to resume,
 * and nginx would answer 502, after which the upload starts again from zero.
 */
export function creationHeaders(call: Call, upload: UploadRow): Record<string, string> {
  const headers: Record<string, string> = {}
  let room = isThroughDefaultNginx(call) ? NGINX_ROOM_BYTES : Number.POSITIVE_INFINITY
  const given = { 'Upload-Concat': upload.tus_concat, 'Upload-Metadata': upload.tus_metadata }
  for (const [name, value] of Object.entries(given)) {
    if (!value || value.length > room) continue
    headers[name] = value
    room -= value.length
  }
  return headers
}

export function stateHeaders(upload: UploadRow): Record<string, string> {
  const expiry = expiryOf(upload)
  return {
    ...(expiry && { 'Upload-Expires': expiry.toUTCString() }),
    ...(upload.attachment_id && { 'Attachment-Id': upload.attachment_id }),
  }
}
