import { type CancellationContext, ERRORS, type Lock, Server } from '@tus/server'
import { AffixError } from '../errors.js'
import type { Reply } from '../http/call.js'
import { TUS_VERSION } from './headers.js'
import type { TusRequest } from './tus-request.js'

// Binds @tus/server to one request. The table in docs/internals/architecture.md gives the reason for each override.

const ANSWERED = ['Upload-Offset', 'Upload-Length', 'Upload-Defer-Length']

/** A cut connection and a request for the lock reach the body's reader directly, so there is nothing to abort. */
const NEVER_ABORTED: CancellationContext = { signal: new AbortController().signal, abort() {}, cancel() {} }

/**
 * Has @tus/server run the protocol: it takes the lock, compares offset and length, decides whether to write and to
 * finish, and gives the status and the offset. It sees the real URL and method, but only the headers that Affix has
 * checked, because its own validation refuses forms that real clients and gateways send.
 */
export async function runTusServer(tus: TusRequest, checked: Record<string, string> = {}): Promise<Reply> {
  const { origin, pathname } = new URL(tus.call.hono.req.url)
  const headers = { 'tus-resumable': TUS_VERSION, ...checked }
  const request = new Request(origin + pathname, { method: tus.call.method, headers })
  const response = await new RequestServer(tus, request.headers).handleWeb(request)
  if (!response.ok) throw new Error(`@tus/server refused a checked request: ${await response.text()}`)
  const answered = ANSWERED.flatMap((name) => {
    const value = response.headers.get(name)
    return value === null ? [] : [[name, value]]
  })
  return { status: response.status, headers: Object.fromEntries(answered) }
}

/** A DataStore is told only an upload's id. With a server for each request, the store can be the request itself. */
class RequestServer extends Server {
  constructor(tus: TusRequest, headers: Headers) {
    super({
      path: '/files',
      datastore: tus,
      locker: { newLock: () => lockFor(tus, headers) },
      namingFunction: () => tus.id,
      getFileIdFromRequest: () => tus.id,
      onUploadFinish: () => tus.finish().then(() => ({})),
      // The library's own error answers are plain text, and show the exception.
      onResponseError: (_, error) => Promise.reject(explain(error, tus)),
      // src/http/ makes the Location and the CORS headers, as for every other route.
      relativeLocation: true,
      allowedOrigins: () => false,
    })
    // The library's pipeline copies the body through web streams, and lets go of the lock while a write still runs.
    const writeToStore = (): Promise<number> => tus.write()
    for (const handler of [this.handlers.POST, this.handlers.PATCH]) Object.assign(handler, { writeToStore })
  }

  protected override createContext(): CancellationContext {
    return NEVER_ABORTED
  }
}

function lockFor(tus: TusRequest, headers: Headers): Lock {
  return {
    async lock() {
      if (tus.needsLock) await tus.takeLock()
      // The library refuses a length that is given again, as tus-js-client does after a cut. `append` compares it.
      if (tus.hasUpload && tus.upload.size !== null) headers.delete('upload-length')
    },
    // The library lets go before `onUploadFinish`. The handler lets go after it.
    async unlock() {},
  }
}

/** Turns the library's refusals into errors that name the cause. */
function explain(failure: unknown, tus: TusRequest): unknown {
  if (failure === ERRORS.INVALID_OFFSET) {
    const offset = tus.upload.committed
    return new AffixError('offset_mismatch', `The upload is at offset ${offset}. Go on from there.`, {
      members: { offset },
      headers: { 'Upload-Offset': String(offset) },
    })
  }
  if (failure === ERRORS.INVALID_LENGTH) {
    const detail = `Upload-Length is below the ${tus.upload.committed} bytes already stored.`
    return new AffixError('invalid_header', detail)
  }
  return failure
}
