import type { Readable } from 'node:stream'
import { DataStore, ERRORS, type Locker, Server, Upload } from '@tus/server'
import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import type { Reply } from '../http/call.js'
import type { Exchange } from './exchange.js'
import { TUS_VERSION } from './headers.js'

export const EXTENSIONS = [
  ...['creation', 'creation-with-upload', 'creation-defer-length', 'expiration', 'termination'],
  ...['checksum', 'checksum-trailer', 'concatenation', 'concatenation-unfinished'],
]

/**
 * Has @tus/server run one request. It gets only headers that were checked, no body, and the id that was
 * authorised: it would cut one from the whole URL, query included. Its expiry, which counts from creation, stays
 * off. A server costs a few small objects, so each request gets its own, bound to its exchange.
 */
export async function runProtocol(
  exchange: Exchange,
  method: string,
  checked: Record<string, string>,
): Promise<Reply> {
  const headers = new Headers({ 'tus-resumable': TUS_VERSION, ...checked })
  let failure: unknown
  const server = new Server({
    path: '/files',
    datastore: new UploadStore(exchange, headers),
    locker: lockerOf(exchange),
    allowedOrigins: () => false,
    relativeLocation: true,
    namingFunction: () => exchange.id,
    getFileIdFromRequest: () => exchange.id,
    onUploadFinish: () => exchange.finish().then(() => ({})),
    // Its own error answers are plain text, and show the exception.
    onResponseError: (_, error) => {
      failure = error
      return undefined
    },
  })
  const response = await server.handleWeb({ method, url: '/files', headers, body: null } as Request)
  if (failure !== undefined) throw translate(failure, exchange)
  if (!response.ok) throw new Error(`@tus/server refused a checked request: ${await response.text()}`)
  const answered = ['Upload-Offset', 'Upload-Length', 'Upload-Defer-Length'].filter((name) =>
    response.headers.has(name),
  )
  return {
    status: response.status,
    headers: Object.fromEntries(answered.map((name) => [name, response.headers.get(name) as string])),
  }
}

function lockerOf(exchange: Exchange): Locker {
  return {
    newLock: () => ({
      async lock() {
        // A new upload is inserted locked, and one that has its outcome can be read with no lock.
        if (exchange.needsLock) await exchange.takeLock()
      },
      // The library lets go before `onUploadFinish`, and at times during a write. The door does, after both.
      async unlock() {},
    }),
  }
}

class UploadStore extends DataStore {
  override extensions = EXTENSIONS
  readonly #exchange: Exchange
  readonly #headers: Headers

  constructor(exchange: Exchange, headers: Headers) {
    super()
    this.#exchange = exchange
    this.#headers = headers
  }

  override async create(upload: Upload): Promise<Upload> {
    await this.#exchange.create()
    return upload
  }

  override async getUpload(id: string): Promise<Upload> {
    const { size, committed } = await this.#exchange.current()
    // The library refuses a length that is given again, as tus-js-client does after a cut. `append` compares it.
    if (size !== null) this.#headers.delete('upload-length')
    return new Upload({ id, size: size ?? undefined, offset: committed, creation_date: '' })
  }

  /** The length is committed with the bytes that follow, so a refused chunk leaves it undeclared. */
  override async declareUploadLength(): Promise<void> {}

  /** The library's stream is empty. The bytes come straight from Node's request. */
  override write(stream: Readable): Promise<number> {
    stream.resume()
    return this.#exchange.append()
  }

  override remove(): Promise<void> {
    return this.#exchange.terminate()
  }
}

function translate(failure: unknown, exchange: Exchange): unknown {
  const upload = exchange.upload as UploadRow
  if (failure === ERRORS.INVALID_OFFSET) {
    return new AffixError(
      'offset_mismatch',
      `The upload is at offset ${upload.committed}. Go on from there.`,
      {
        members: { offset: upload.committed },
        headers: { 'Upload-Offset': String(upload.committed) },
      },
    )
  }
  if (failure === ERRORS.INVALID_LENGTH) {
    return new AffixError(
      'invalid_header',
      `Upload-Length is below the ${upload.committed} bytes already stored.`,
    )
  }
  return failure
}
