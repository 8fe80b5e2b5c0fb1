import { keyOf } from './digest.js'
import type { Memory, Platform } from './platform.js'

export const SMALLEST_CHUNK = 16 * 1024
/** A chunk is held in memory, whatever the server advises. */
const LARGEST_CHUNK = 64 * 1024 * 1024
/** A learned size is forgotten after this long, so that a gateway whose limit was raised is noticed. */
const KEEP_FOR_MS = 86_400_000
const FIRST_STREAK = 8

const byServer = new Map<string, ChunkSize>()

/**
 * The chunk size that the gateways before one server let through. Every upload to that server in this process learns
 * from the others.
 */
export class ChunkSize {
  readonly #memory: Memory
  readonly #key: string
  #limit = LARGEST_CHUNK
  /** The most that the limit may grow to. Only a 413 lowers it: a reset or a timeout may have been chance. */
  #ceiling = LARGEST_CHUNK
  #forgetAt = Date.now() + KEEP_FOR_MS
  #isSaved = true
  #streak = 0
  #streakToGrow = FIRST_STREAK
  #hasGrown = false

  static of(platform: Platform, server: string): ChunkSize {
    let size = byServer.get(server)
    if (!size || size.#forgetAt < Date.now()) {
      size = new ChunkSize(platform.memory, keyOf(platform, 'chunk', server))
      byServer.set(server, size)
    }
    return size
  }

  private constructor(memory: Memory, key: string) {
    this.#memory = memory
    this.#key = key
    const { limit, ceiling } = (memory.get(key) ?? {}) as Record<string, unknown>
    if (!isChunkSize(limit) || !isChunkSize(ceiling)) return
    this.#limit = limit
    this.#ceiling = ceiling
  }

  next(advised: number): number {
    return Math.min(advised, this.#limit)
  }

  /** Goes to the power of two below `size`, since limits are such a power or a round number just above one. */
  shrink(size: number, cause: 'refused' | 'lost'): void {
    if (size <= SMALLEST_CHUNK) return
    const smaller = 2 ** (Math.ceil(Math.log2(size)) - 1)
    this.#limit = Math.min(this.#limit, smaller)
    if (cause === 'refused') this.#ceiling = Math.min(this.#ceiling, smaller)
    // Each failed try at a larger size makes the next one rarer.
    if (this.#hasGrown) this.#streakToGrow *= 4
    this.#hasGrown = false
    this.#streak = 0
    this.#isSaved = false
  }

  worked(size: number): void {
    if (!this.#isSaved)
      this.#memory.set(this.#key, { limit: this.#limit, ceiling: this.#ceiling }, KEEP_FOR_MS)
    this.#isSaved = true
    if (size < this.#limit || this.#limit >= this.#ceiling || ++this.#streak < this.#streakToGrow) return
    this.#limit *= 2
    this.#hasGrown = true
    this.#streak = 0
    this.#isSaved = false
  }
}

function isChunkSize(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) >= SMALLEST_CHUNK && (value as number) <= LARGEST_CHUNK
}
