import type { ByteRange } from '../../../storage/store.js'

const BLOCK_BYTES = 64 * 1024
/** These two limits bound what one file can cost, whatever its own tables say. */
export const MOST_READS = 32
export const MOST_READ_BYTES = 6 * 1024 * 1024

/** A stored file as the detectors see it: its first bytes, and a bounded number of reads elsewhere. */
export class Sample {
  /** A failed read of the store. It is kept here because the parsers take any error for a damaged file. */
  storeFailure: unknown
  private readonly blocks: { start: number; bytes: Buffer }[]
  private readBytes = 0

  constructor(
    readonly head: Buffer,
    readonly size: number,
    private readonly readRange: (range: ByteRange) => Promise<Buffer>,
  ) {
    this.blocks = [{ start: 0, bytes: head }]
  }

  /** Gives fewer bytes at the end of the file. Throws once the limits are used up. */
  async read(start: number, length: number): Promise<Buffer> {
    const end = Math.min(start + length, this.size)
    if (!(start >= 0 && start < end)) return Buffer.alloc(0)
    const block =
      this.blocks.find((held) => held.start <= start && end <= held.start + held.bytes.length) ??
      (await this.load(start, end))
    return block.bytes.subarray(start - block.start, end - block.start)
  }

  tail(length: number): Promise<Buffer> {
    return this.read(Math.max(0, this.size - length), length)
  }

  private async load(from: number, to: number): Promise<{ start: number; bytes: Buffer }> {
    const start = from - (from % BLOCK_BYTES)
    const end = Math.min(this.size, Math.ceil(to / BLOCK_BYTES) * BLOCK_BYTES)
    if (this.storeFailure) throw this.storeFailure
    if (this.blocks.length > MOST_READS || this.readBytes + end - start > MOST_READ_BYTES)
      throw new Error('Detecting the type would read too much.')
    this.readBytes += end - start
    try {
      const block = { start, bytes: await this.readRange({ start, end }) }
      this.blocks.push(block)
      return block
    } catch (error) {
      this.storeFailure = error
      throw error
    }
  }
}

/** Gives the parser's result, or undefined if it fails on a damaged file or runs out of reads. */
export function unlessDamaged<T>(parsing: Promise<T>): Promise<T | undefined> {
  return parsing.catch(() => undefined)
}
