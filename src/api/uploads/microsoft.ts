import type { UploadRow } from '../../db/tables.js'
import { AffixError, hasCode } from '../../errors.js'
import { type Call, callerOf, json, type Reply } from '../../http/call.js'
import { baseUrl } from '../../http/request/address.js'
import { readAll } from '../../http/request/body.js'
import type { Description } from '../../input/description.js'
import { quote } from '../../input/text.js'
import { finish } from '../../uploads/finishing/finish.js'
import { createUpload } from '../../uploads/receiving/create.js'
import { presentUpload } from '../../uploads/upload.js'

// The chunked dialects of Logic Apps and of Dataverse. Both start with an empty request and end with the last byte.

export function isChunkedStart(call: Call): boolean {
  return call.header('x-ms-transfer-mode')?.trim().toLowerCase() === 'chunked'
}

/** A low guess at how fast a file is verified and scanned. */
const VERIFIED_BYTES_PER_SECOND = 20 * 1024 * 1024

/**
 * Runs `work`, which locks the upload. If the upload is busy, Microsoft's clients are told so with a status that they
 * retry. Logic Apps tries only four more times by default, so the wait that is asked of it grows with the file.
 */
export async function retryingIfBusy<T>(call: Call, upload: UploadRow, work: () => Promise<T>): Promise<T> {
  if (upload.protocol === 'logic-apps' || upload.protocol === 'dataverse') call.busyStatus = 429
  try {
    return await work()
  } catch (error) {
    if (call.busyStatus === 429 && error instanceof AffixError && hasCode(error, 'upload_locked')) {
      const seconds = Math.ceil(upload.committed / VERIFIED_BYTES_PER_SECOND)
      error.headers['Retry-After'] = String(Math.min(Math.max(seconds, 5), 120))
    }
    throw error
  }
}

export async function startChunked(
  call: Call,
  protocol: 'logic-apps' | 'dataverse',
  description: Description,
): Promise<Reply> {
  const { services } = call
  await readAll(
    call,
    0,
    'With x-ms-transfer-mode: chunked, the first request has no body. Send the bytes to its Location.',
  )
  const { chunkSize } = services.settings
  const caller = callerOf(call)
  let upload = await createUpload(
    services,
    { ...description, protocol, size: declaredSize(call), chunkSize },
    caller,
  )
  // No chunk follows for an empty file.
  if (upload.state === 'received') {
    const { id } = upload
    upload = await retryingIfBusy(call, upload, () =>
      services.locks.with(id, (lock) => finish(services, lock, caller).then(() => lock.upload)),
    )
  }
  return json(presentUpload(upload), 200, {
    // These clients cannot resolve a relative URL.
    Location: `${baseUrl(call)}/v1/uploads/${upload.id}/content`,
    'Accept-Ranges': 'bytes',
    'x-ms-chunk-size': String(chunkSize),
  })
}

/** The answer to a chunk sent by Content-Range, in the dialect that its upload was started in. */
export function rangeReply(upload: UploadRow): Reply {
  const headers = {
    Range: `bytes=0-${upload.committed - 1}`,
    ...(upload.attachment_id && { 'Attachment-Id': upload.attachment_id }),
  }
  if (upload.protocol !== 'dataverse') return json(presentUpload(upload), 200, headers)
  return { status: upload.state === 'verified' ? 204 : 206, headers }
}

function declaredSize(call: Call): number | null {
  const text = call.header('x-ms-content-length')
  if (text === undefined) return null
  if (/^\d{1,15}$/.test(text)) return Number(text)
  throw new AffixError('invalid_header', `x-ms-content-length ${quote(text)} is not a number of bytes.`)
}
