import { unexpected } from './answers.js'
import { ChunkSize, SMALLEST_CHUNK } from './chunk-size.js'
import type { Connection } from './connection.js'
import { digestOf, keyOf, toBase64 } from './digest.js'
import { AffixClientError, failedWith } from './error.js'
import type { Platform, Source } from './platform.js'
import { isGone, locate, type Position, positionIn, type Step } from './position.js'
import { Retries } from './retries.js'
import type { Attachment } from './types.js'

const REMEMBER_FOR_MS = 30 * 86_400_000
const UPLOAD_ID = /^[0-9a-f-]{36}$/

/** The part of a file that is still to be sent. */
export interface Rest {
  source: Source
  start: number
  size: number
}

/** The steps of tus for one entity. Each carries on through temporary faults, and throws only a lasting one. */
export class Transfer {
  readonly #platform: Platform
  readonly #connection: Connection
  readonly #endpoint: string
  /** The memory's key for each upload that is under way. */
  readonly #keys = new Map<string, string>()
  #advised: number | undefined
  #isPatchBlocked = false

  constructor(platform: Platform, connection: Connection, endpoint: string) {
    this.#platform = platform
    this.#connection = connection
    this.#endpoint = endpoint
  }

  /** Finds the unfinished upload of these very bytes, under this name, to this entity; or else creates one. */
  async begin(source: Source, step: Step): Promise<Position> {
    const { server } = this.#connection
    const digest = toBase64(await digestOf(this.#platform, source, step.signal))
    const metadata = (step.headers['Upload-Metadata'] ?? '').split(',').sort().join()
    const key = keyOf(this.#platform, 'upload', server, this.#endpoint, digest, metadata)
    const position = (await this.#recall(key, source, step)) ?? (await this.#create(digest, step))
    this.#keys.set(position.id, key)
    if (position.offset === source.size) this.#forget(position.id)
    else this.#platform.memory.set(key, position.id, REMEMBER_FOR_MS)
    return position
  }

  /** Asks where an upload stands. Returns null if it is gone. */
  async resume(id: string, step: Step): Promise<Position | null> {
    try {
      return await new Retries(this.#connection, step.signal).run(() => locate(this.#connection, id, step))
    } catch (error) {
      if (!isGone(error)) throw error
      this.#forget(id)
      return null
    }
  }

  /** Sends as much of the rest as fits one request, and gives a position past `rest.start`. */
  async append(id: string, rest: Rest, step: Step, onSent: (bytes: number) => void): Promise<Position> {
    try {
      const position = await this.#advance(id, rest, step, onSent)
      if (position.offset === rest.source.size) this.#forget(id)
      return position
    } catch (error) {
      if (isGone(error)) this.#forget(id)
      throw error
    }
  }

  /** Ends an upload, and tries only once: an upload that is left behind expires. */
  async end(id: string, step: Step): Promise<void> {
    this.#forget(id)
    await this.#connection.send({ ...step, method: 'DELETE', path: `/files/${id}` }).catch(() => {})
  }

  async #recall(key: string, source: Source, { headers, signal }: Step): Promise<Position | null> {
    const id = this.#platform.memory.get(key)
    if (typeof id !== 'string' || !UPLOAD_ID.test(id)) return null
    const {
      'Upload-Length': _length,
      'Upload-Metadata': _metadata,
      'Content-Type': _type,
      ...others
    } = headers
    const position = await this.resume(id, { headers: others, signal })
    if (position?.offset !== source.size) return position
    // The upload finished, but its client never heard so. Since then its attachment may have been deleted, or replaced
    // in its field.
    const attachment = await this.#connection
      .json<Attachment>({ method: 'GET', path: `/v1/uploads/${id}/attachment`, headers: others, signal })
      .catch((error: unknown) => (isGone(error) ? null : Promise.reject(error)))
    return attachment?.deletedAt === null && attachment.field === null ? position : null
  }

  async #create(digest: string, { headers, signal }: Step): Promise<Position> {
    // No bytes go with the creation: the server's refusal and its advice both come before the first of them.
    const { 'Content-Type': _type, ...others } = headers
    const answer = await new Retries(this.#connection, signal).run(() =>
      this.#connection.expect({
        method: 'POST',
        path: this.#endpoint,
        headers: { ...others, 'Repr-Digest': `sha-256=:${digest}:` },
        signal,
      }),
    )
    // Only the id is taken. Behind a gateway the rest of Location often names a host or scheme that is not ours.
    const id = idIn(answer.header('location') ?? '')
    if (!UPLOAD_ID.test(id)) throw unexpected(answer, this.#connection.server)
    this.#advised = Number(answer.header('upload-chunk-size')) || this.#advised
    return { id, offset: 0, answer }
  }

  async #advance(id: string, rest: Rest, step: Step, onSent: (bytes: number) => void): Promise<Position> {
    const connection = this.#connection
    const chunkSize = ChunkSize.of(this.#platform, connection.server)
    const retries = new Retries(connection, step.signal)
    const advised = await this.#advice(step)
    const { 'Upload-Offset': _offset, 'Content-Type': _type, ...headers } = step.headers
    for (;;) {
      const size = Math.min(rest.size, chunkSize.next(advised))
      const wasPatchBlocked = this.#isPatchBlocked
      try {
        const position = await this.#sendChunk(id, { ...rest, size }, step, onSent)
        chunkSize.worked(size)
        return position
      } catch (error) {
        if (isFromGateway(error, 413)) {
          if (size <= SMALLEST_CHUNK) throw tooLargeForGateway(connection.server, size)
          chunkSize.shrink(size, 'refused')
        } else if (isFromGateway(error, 405, 501) && !wasPatchBlocked) {
          this.#isPatchBlocked = true
        } else {
          await retries.waitAfter(error)
          const faults = retries.count
          const position = await retries.run(() => locate(connection, id, { ...step, headers }))
          if (position.offset > rest.start) return position
          // A server that answers at once was not down, so it may have been the chunk's size.
          if (mayBeSize(error) && retries.count === faults) chunkSize.shrink(size, 'lost')
        }
      }
    }
  }

  async #sendChunk(id: string, chunk: Rest, step: Step, onSent: (bytes: number) => void): Promise<Position> {
    const body = await chunk.source.read(chunk.start, chunk.start + chunk.size)
    const answer = await this.#connection.expect({
      method: this.#isPatchBlocked ? 'POST' : 'PATCH',
      path: `/files/${id}`,
      headers: {
        ...step.headers,
        ...(this.#isPatchBlocked && { 'X-HTTP-Method-Override': 'PATCH' }),
        'Upload-Checksum': `sha256 ${toBase64(await this.#platform.sha256(body))}`,
      },
      body,
      signal: step.signal,
      onSent,
    })
    const position = positionIn(answer, id, this.#connection.server)
    if (position.offset > chunk.start) return position
    throw new AffixClientError('body_incomplete', 'The server took none of the chunk.', answer)
  }

  async #advice({ signal }: Step): Promise<number> {
    const info = { method: 'GET', path: '/v1/info', signal }
    this.#advised ??= (await this.#connection.json<{ chunkSize: number }>(info)).chunkSize
    return this.#advised
  }

  #forget(id: string): void {
    const key = this.#keys.get(id)
    this.#keys.delete(id)
    // Another process may have put its own upload of the same file there.
    if (key && this.#platform.memory.get(key) === id) this.#platform.memory.delete(key)
  }
}

export function idIn(url: string): string {
  return /([^/?#]*)\/?(?:[?#].*)?$/.exec(url)?.[1] ?? ''
}

export function isFromGateway(error: unknown, ...statuses: number[]): boolean {
  // An app that mounts Affix may have a body limit with a problem document of its own.
  const isOurs = failedWith(error, 'file_too_large', 'method_not_allowed')
  return !isOurs && error instanceof AffixClientError && statuses.includes(error.status ?? 0)
}

/** A gateway's 413 lacks CORS headers, so to a page on another origin it is a network error. Some just reset. */
export function mayBeSize(error: unknown): boolean {
  return failedWith(error, 'network_error', 'timeout') || isFromGateway(error, 408, 502, 504, 524)
}

export function tooLargeForGateway(server: string, size: number): AffixClientError {
  const detail = `A gateway at ${server} refuses even ${size} bytes as too large. Raise its limit on request bodies.`
  return new AffixClientError('body_too_large', detail, { status: 413 })
}
