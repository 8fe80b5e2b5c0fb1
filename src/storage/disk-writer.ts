import type { FileHandle } from 'node:fs/promises'
import { diskError } from './disk-errors.js'
import type { Checkpoint, StoreState, Writer } from './store.js'

/** Bytes are gathered for one writev, but not for long: a thousand slow uploads must not hold a megabyte each. */
const GATHER_BYTES = 1024 * 1024
const GATHER_MS = 20

interface Options {
  handle: FileHandle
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
  #given = 0
  #gathered: Buffer[] = []
  #gatheredBytes = 0
  #timer: NodeJS.Timeout | undefined
  /** Writes run one after another. After a failure none runs, so that no gap can be left behind. */
  #writing: Promise<void> = Promise.resolve()

  constructor(options: Options) {
    this.#options = options
  }

  async write(chunk: Buffer): Promise<void> {
    this.#gathered.push(chunk)
    this.#gatheredBytes += chunk.length
    this.#given += chunk.length
    if (this.#gatheredBytes < GATHER_BYTES) {
      this.#timer ??= setTimeout(() => this.#writeGathered(), GATHER_MS)
      return
    }
    // Waits for the write before this one, so that the disk and the network work at the same time.
    const before = this.#writing
    this.#writeGathered()
    await before
  }

  async flush(commit: (checkpoint: Checkpoint) => Promise<void>): Promise<void> {
    const { handle, offset, storeState, onFirstFlush } = this.#options
    const checkpoint = { offset: offset + this.#given, storeState, parts: [] }
    this.#writeGathered()
    await this.#writing
    // Sync before the commit: the offset must never run ahead of the disk.
    await Promise.all([handle.datasync(), onFirstFlush?.()]).catch((error: unknown) => {
      throw diskError(error)
    })
    this.#options.onFirstFlush = null
    await commit(checkpoint)
  }

  async close(): Promise<void> {
    clearTimeout(this.#timer)
    await this.#writing.catch(() => {})
    await this.#options.handle.close().catch(() => {})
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
    // The next write or flush reports it.
    this.#writing.catch(() => {})
  }

  async #writeAll(buffers: Buffer[], length: number, position: number): Promise<void> {
    const { bytesWritten } = await this.#options.handle.writev(buffers, position).catch((error: unknown) => {
      throw diskError(error)
    })
    if (bytesWritten === length) return
    // A disk that fills up takes what fits and reports no error until the next write.
    const rest = Buffer.concat(buffers).subarray(bytesWritten)
    await this.#writeAll([rest], rest.length, position + bytesWritten)
  }
}
