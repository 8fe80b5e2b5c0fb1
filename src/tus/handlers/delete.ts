import type { Call, Reply } from '../../http/call.js'
import { runTusServer } from '../run-tus-server.js'
import { withTusRequest } from '../tus-request.js'

/** Ends the upload's URL. `TusRequest.remove` says what becomes of the bytes. */
export function terminate(call: Call): Promise<Reply> {
  return withTusRequest(call, runTusServer)
}
