import type { Call, Reply } from '../../http/call.js'
import { checkAlive } from '../../uploads/upload.js'
import { creationHeaders, stateHeaders } from '../headers.js'
import { runTusServer } from '../run-tus-server.js'
import { withTusRequest } from '../tus-request.js'

/** Gives the offset to resume from. An upload that has all its bytes is finished before the answer. */
export function head(call: Call): Promise<Reply> {
  return withTusRequest(call, async (tus) => {
    const { status, headers = {} } = await runTusServer(tus).catch((error: unknown) => {
      // If finishing has just rejected the upload, HEAD says 410 as it will from now on.
      checkAlive(tus.upload)
      throw error
    })
    const { upload } = tus
    if (upload.partial_ids !== null && upload.state !== 'verified') {
      delete headers['Upload-Offset']
      delete headers['Upload-Defer-Length']
    }
    return { status, headers: { ...headers, ...creationHeaders(call, upload), ...stateHeaders(upload) } }
  })
}
