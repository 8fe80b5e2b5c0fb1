// This folder has a file for each tus method. A handler checks the request, and most then pass it to @tus/server.

import { AffixError, hasCode } from '../../errors.js'
import type { Call, Reply } from '../../http/call.js'
import { fileDigests } from '../../http/request/digests.js'
import { chunkOf } from '../chunk.js'
import { byteCount, hasUploadBytes, OFFSET_STREAM, stateHeaders, wrongContentType } from '../headers.js'
import { runTusServer } from '../run-tus-server.js'
import { withTusRequest } from '../tus-request.js'

/** Appends the request's bytes. The request that brings the last byte also verifies and attaches the file. */
export function patch(call: Call): Promise<Reply> {
  return withTusRequest(call, async (tus) => {
    if (!hasUploadBytes(call)) throw wrongContentType()
    const offset = byteCount(call, 'Upload-Offset')
    if (offset === null)
      throw new AffixError('invalid_header', 'Upload-Offset is missing. Send the offset that HEAD gives.')
    const size = byteCount(call, 'Upload-Length')
    tus.chunk = { ...chunkOf(call), size, fileDigests: fileDigests(call) }
    try {
      const { status, headers } = await runTusServer(tus, {
        'content-type': OFFSET_STREAM,
        'upload-offset': String(offset),
        ...(size !== null && { 'upload-length': String(size) }),
      })
      return { status, headers: { ...headers, ...stateHeaders(tus.upload) } }
    } catch (error) {
      if (hasCode(error, 'offset_mismatch')) call.services.meter?.chunkConflicted()
      // tus clients give up on a 408, but resume after a closed connection.
      if (hasCode(error, 'request_timeout')) call.incoming?.destroy()
      if (error instanceof AffixError && tus.hasUpload) Object.assign(error.headers, stateHeaders(tus.upload))
      throw error
    }
  })
}
