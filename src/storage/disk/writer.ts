import { closeSync, fdatasync, writev } from 'node:fs'
import { promisify } from 'node:util'
import { recycle } from '../recycle.js'
import type { Checkpoint, StoreState, Writer } from '../store.js'
import { diskError } from './failures.js'

// Bytes are gathered for one writev, but not for long, and writers share a budget: a thousand uploads must not
// hold a megabyte each.
const GATHER_BYTES = 1024 * 1024
const SHARED_BYTES = 4 * GATHER_BYTES
const GATHER_MS = 20
let openWriters = 0

const writeBuffers = promisify(writev)
const syncData = promisify(fdatasync)

interface Options {
  fd: number
  /** Where the next byte goes in this file. */
  position: number
  /** The same place, counted in the upload. */
  offset: number
  storeState: StoreState
  /** Makes a new file's name durable. */
  onFirstFlush: (() => Promise<void>) | null
}

export class DiskWriter implements Writer {
  readonly #options: Options
  #isClosed = false
  #given = 0
  #gathered: Buffer[] = []
  #gatheredBytes = 0
  #timer: NodeJS.Timeout | undefined
  /** Writes run one after another. After a failure none runs, so that no gap can be left behind. */
  #writing: Promise<void> = Promise.resolve()
  #syncing: Promise<void> = Promise.resolve()

  constructor(options: Options) {
    this.#options = options
    openWriters++
  }

  async write(chunk: Buffer): Promise<void> {
    this.#gathered.push(chunk)
    this.#gatheredBytes += chunk.length
    this.#given += chunk.length
    if (this.#gatheredBytes < Math.min(GATHER_BYTES, SHARED_BYTES / openWriters)) {
      this.#timer ??= setTimeout(() => this.#writeGathered(), GATHER_MS)
      return
    }
    // Waits for the write before this one, so that the disk and the network work at the same time.
    const before = this.#writing
    this.#writeGathered()
    await before
  }

  async flush(commit: (checkpoint: Checkpoint) => Promise<void>): Promise<void> {
    const { fd, offset, storeState, onFirstFlush } = this.#options
    const checkpoint = { offset: offset + this.#given, storeState, parts: [] }
    this.#writeGathered()
    await this.#writing
    // Sync before the commit: the offset must never run ahead of the disk.
    this.#syncing = syncData(fd)
    await Promise.all([this.#syncing, onFirstFlush?.()]).catch((error: unknown) => {
      throw diskError(error)
    })
    this.#options.onFirstFlush = null
    await commit(checkpoint)
  }

  async close(): Promise<void> {
    if (this.#isClosed) return
    this.#isClosed = true
    openWriters--
    clearTimeout(this.#timer)
    // Nothing may still use the descriptor: its number is given out again at once.
    await Promise.allSettled([this.#writing, this.#syncing])
    try {
      closeSync(this.#options.fd)
    } catch {
      // What was committed is synced, and the rest is not wanted.
    }
  }

  #writeGathered(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
    if (this.#gatheredBytes === 0) return
    const buffers = this.#gathered
    const length = this.#gatheredBytes
    const position = this.#options.position + this.#given - length
    this.#gathered = []
    this.#gatheredBytes = 0
    this.#writing = this.#writing.then(() => this.#writeAll(buffers, length, position))
    // The next write or flush reports a failure.
    this.#writing.catch(() => {})
  }

  async #writeAll(buffers: Buffer[], length: number, position: number): Promise<void> {
    const { bytesWritten } = await writeBuffers(this.#options.fd, buffers, position).catch(
      (error: unknown) => {
        throw diskError(error)
      },
    )
    if (bytesWritten === length) return recycle(buffers)
    // A disk that fills up takes what fits and reports no error until the next write.
    const rest = Buffer.concat(buffers).subarray(bytesWritten)
    await this.#writeAll([rest], rest.length, position + bytesWritten)
  }
}
