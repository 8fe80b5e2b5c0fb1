import { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import type { AffixError } from '../../errors.js'
import { markSoleUse } from '../../storage/recycle.js'
import { type Body, BodyCut } from '../../uploads/receiving/chunk.js'

// Pausing a socket costs, so a body may run ahead of its reader. Readers share a budget for that.
const QUEUE_BYTES = 1024 * 1024
const SHARED_BYTES = 16 * QUEUE_BYTES
let openReaders = 0

const TICK_MS = 1_000
const TICK: Buffer = Buffer.alloc(0)
/** Once someone waits for the lock: how long a stalled body, and a moving one, may go on. */
const HURRIED_IDLE_MS = 250
const HURRIED_TOTAL_MS = 1_500

/**
 * Reads a stream as a `Body`. Unlike a stream's own iterator, it leaves the stream whole when it stops early, so an
 * answer can still be sent.
 */
export class StreamBody implements Body {
  readonly #source: Readable
  readonly #idleMs: number
  #hurried: { reason: AffixError; until: number } | null = null
  #wake: () => void = () => {}

  constructor(source: Readable, idleMs: number) {
    this.#source = source
    this.#idleMs = idleMs
  }

  hurry(reason: AffixError): void {
    this.#hurried ??= { reason, until: performance.now() + HURRIED_TOTAL_MS }
    this.#wake()
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    const source = this.#source
    const queue: Buffer[] = []
    let queued = 0
    const wake = (): void => this.#wake()
    const onData = (data: Buffer): void => {
      // Any other stream may still be using what it gave.
      if (source instanceof IncomingMessage) markSoleUse(data)
      queue.push(data)
      queued += data.length
      if (queued >= Math.min(QUEUE_BYTES, SHARED_BYTES / openReaders)) source.pause()
      wake()
    }
    // The error listener stays: a client may hang up after the reading has stopped.
    source.on('data', onData).on('end', wake).on('close', wake).on('error', wake)
    openReaders++
    try {
      for (let idleSince = performance.now(); ; ) {
        const data = queue.shift()
        if (data) {
          queued -= data.length
          yield data
          idleSince = performance.now()
        } else if (source.readableEnded) {
          return
        } else if (source.destroyed) {
          yield* leftOver(source.off('data', onData))
          return
        } else {
          source.resume()
          if (await this.#wait()) yield TICK
        }
        if (!source.readableEnded && !(source as IncomingMessage).complete)
          this.#checkTime(queued > 0 ? 0 : performance.now() - idleSince)
      }
    } finally {
      openReaders--
      source.off('data', onData).off('end', wake).off('close', wake).pause()
    }
  }

  /** Waits for the stream. Returns true if the time ran out before anything happened. */
  #wait(): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(
        resolve,
        Math.min(this.#idleMs, this.#hurried ? HURRIED_IDLE_MS / 2 : TICK_MS),
        true,
      )
      this.#wake = () => {
        clearTimeout(timer)
        resolve(false)
      }
    })
  }

  #checkTime(idleMs: number): void {
    const hurried = this.#hurried
    if (hurried && (idleMs >= HURRIED_IDLE_MS || performance.now() >= hurried.until)) {
      throw new BodyCut(hurried.reason.code, hurried.reason.message, { headers: hurried.reason.headers })
    }
    if (idleMs >= this.#idleMs) {
      throw new BodyCut(
        'request_timeout',
        `No bytes came for ${this.#idleMs / 1000} s (--network-timeout). Send again.`,
      )
    }
  }
}

/** What arrived before the client hung up is still in the stream's buffer, and may be the whole body. */
function* leftOver(source: Readable): Iterable<Buffer> {
  for (let data = source.read(); data !== null; data = source.read()) yield data
  if (!(source as IncomingMessage).complete) {
    throw new BodyCut('body_incomplete', 'The connection closed before the body ended. Send it again.')
  }
}
