import { type CancellationContext, DataStore, Server, Upload } from '@tus/server'
import type { Exchange } from './exchange.js'

export const EXTENSIONS = [
  ...['creation', 'creation-with-upload', 'creation-defer-length', 'expiration', 'termination'],
  ...['checksum', 'checksum-trailer', 'concatenation', 'concatenation-unfinished'],
]

/** A request as the library sees it: no body, and a `url` that is only the key to its exchange. */
interface Run extends Pick<Request, 'method' | 'url' | 'headers' | 'body'> {
  exchange: Exchange
}

/** Cuts and lock requests reach the body's reader directly, so the library has nothing to abort. */
const NEVER_ABORTED: CancellationContext = { signal: new AbortController().signal, abort() {}, cancel() {} }

/**
 * @tus/server, bound to uploads/. The ids that it passes around are keys of requests, so each step acts on the
 * upload that was authorised: the library would cut an id from the whole URL, query included. Its expiry, which
 * counts from creation, stays off.
 */
export class TusServer extends Server {
  readonly #store: ExchangeStore
  #serial = 0

  constructor() {
    const store = new ExchangeStore()
    super({
      path: '/files',
      datastore: store,
      locker: { newLock: (key) => ({ lock: () => store.lock(key), unlock: () => store.unlock() }) },
      allowedOrigins: () => false,
      relativeLocation: true,
      namingFunction: (request) => request.url,
      getFileIdFromRequest: (request) => request.url,
      onUploadFinish: (_, { id: key }) => store.finish(key).then(() => ({})),
      // Its own error answers are plain text, and show the exception.
      onResponseError: (_, error) => Promise.reject(error),
    })
    this.#store = store
    // Its pipeline copies the body through web streams, and lets go of the lock while a write still runs.
    const writeToStore = (_: unknown, { id: key }: Upload): Promise<number> => store.write(null, key)
    for (const handler of [this.handlers.POST, this.handlers.PATCH]) Object.assign(handler, { writeToStore })
  }

  /** Throws what a step threw, or one of the library's `ERRORS`. */
  async run(exchange: Exchange, method: string, headers: Headers): Promise<Response> {
    const run: Run = { method, url: String(++this.#serial), headers, body: null, exchange }
    this.#store.runs.set(run.url, run)
    try {
      const response = await this.handleWeb(run as unknown as Request)
      if (response.ok) return response
      throw new Error(`@tus/server refused a checked request: ${await response.text()}`)
    } finally {
      this.#store.runs.delete(run.url)
    }
  }

  protected override createContext(): CancellationContext {
    return NEVER_ABORTED
  }
}

class ExchangeStore extends DataStore {
  override extensions = EXTENSIONS
  readonly runs = new Map<string, Run>()

  async lock(key: string): Promise<void> {
    const { exchange } = this.#run(key)
    // A new upload is inserted locked, and one that has its outcome can be read with no lock.
    if (exchange.needsLock) await exchange.takeLock()
  }

  /** The library lets go before `onUploadFinish`. The door does, after it. */
  async unlock(): Promise<void> {}

  override async create(upload: Upload): Promise<Upload> {
    await this.#run(upload.id).exchange.create()
    return upload
  }

  override async getUpload(key: string): Promise<Upload> {
    const { exchange, headers } = this.#run(key)
    const { size, committed } = await exchange.current()
    // The library refuses a length that is given again, as tus-js-client does after a cut. `append` compares it.
    if (size !== null) headers.delete('upload-length')
    return new Upload({ id: key, size: size ?? undefined, offset: committed, creation_date: '' })
  }

  /** The length is committed with the bytes that follow, so a refused chunk leaves it undeclared. */
  override async declareUploadLength(): Promise<void> {}

  /** The bytes come straight from Node's request. */
  override write(_: unknown, key: string): Promise<number> {
    return this.#run(key).exchange.append()
  }

  finish(key: string): Promise<void> {
    return this.#run(key).exchange.finish()
  }

  override remove(key: string): Promise<void> {
    return this.#run(key).exchange.terminate()
  }

  #run(key: string): Run {
    return this.runs.get(key) as Run
  }
}
