const WINDOW_MS = 10_000
const LEAST_MS = 400

/** The speed over the last few seconds. */
export class Meter {
  #bytes = 0
  readonly #samples: { at: number; bytes: number }[] = []

  add(bytes: number): void {
    this.#bytes += bytes
  }

  /** The speed in bytes a second, or null if it is too early to say. Each reading is also a sample. */
  read(now = performance.now()): number | null {
    this.#samples.push({ at: now, bytes: this.#bytes })
    while ((this.#samples[1]?.at ?? now) < now - WINDOW_MS) this.#samples.shift()
    const first = this.#samples[0] as { at: number; bytes: number }
    return now - first.at < LEAST_MS ? null : ((this.#bytes - first.bytes) * 1000) / (now - first.at)
  }
}
