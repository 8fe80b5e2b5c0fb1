import type { UploadRow } from '../db/tables.js'
import { AffixError, hasCode } from '../errors.js'
import type { Call, Reply } from '../http/call.js'
import { pathId, uploadFor } from '../http/lookup.js'
import { fileDigests } from '../http/request/digests.js'
import { parseUuid } from '../input/entity.js'
import { checkAlive, noSuchUpload } from '../uploads/upload.js'
import { chunkOf } from './chunk.js'
import { Exchange } from './exchange.js'
import {
  byteCount,
  creationHeaders,
  hasUploadBytes,
  OFFSET_STREAM,
  stateHeaders,
  wrongContentType,
} from './headers.js'
import { checkOpen } from './open.js'
import { runProtocol } from './protocol.js'

// Requests to an upload's own URL.

async function withExchange(call: Call, work: (exchange: Exchange) => Promise<Reply>): Promise<Reply> {
  const id = parseUuid(pathId(call))
  if (id === null) throw noSuchUpload(pathId(call))
  const exchange = new Exchange(call, id)
  // Rights come before the lock, which interrupts its holder. A key has them all, so its PATCH saves the read.
  if (!call.principal.admin || call.method !== 'PATCH')
    exchange.seen = checkOpen(await uploadFor(call, 'change'))
  try {
    return await work(exchange)
  } finally {
    await exchange.release()
  }
}

export function head(call: Call): Promise<Reply> {
  return withExchange(call, async (exchange) => {
    const { status, headers = {} } = await runProtocol(exchange, 'HEAD', {}).catch((error: unknown) => {
      // If finishing has just rejected the upload, HEAD says 410 as it will from now on.
      checkAlive(exchange.upload as UploadRow)
      throw error
    })
    const upload = exchange.upload as UploadRow
    if (upload.partial_ids !== null && upload.state !== 'verified') {
      delete headers['Upload-Offset']
      delete headers['Upload-Defer-Length']
    }
    return { status, headers: { ...headers, ...creationHeaders(call, upload), ...stateHeaders(upload) } }
  })
}

export function patch(call: Call): Promise<Reply> {
  return withExchange(call, async (exchange) => {
    if (!hasUploadBytes(call)) throw wrongContentType()
    const offset = byteCount(call, 'Upload-Offset')
    if (offset === null)
      throw new AffixError('invalid_header', 'Upload-Offset is missing. Send the offset that HEAD gives.')
    const size = byteCount(call, 'Upload-Length')
    exchange.chunk = { ...chunkOf(call), size, fileDigests: fileDigests(call) }
    try {
      const { status, headers } = await runProtocol(exchange, 'PATCH', {
        'content-type': OFFSET_STREAM,
        'upload-offset': String(offset),
        ...(size !== null && { 'upload-length': String(size) }),
      })
      return { status, headers: { ...headers, ...stateHeaders(exchange.upload as UploadRow) } }
    } catch (error) {
      if (hasCode(error, 'offset_mismatch')) call.services.meter?.chunkConflicted()
      // tus clients give up on a 408, but resume after a closed connection.
      if (hasCode(error, 'request_timeout')) call.incoming?.destroy()
      if (error instanceof AffixError && exchange.upload)
        Object.assign(error.headers, stateHeaders(exchange.upload))
      throw error
    }
  })
}

export function terminate(call: Call): Promise<Reply> {
  return withExchange(call, (exchange) => runProtocol(exchange, 'DELETE', {}))
}
