import type { Logger } from 'pino'

/** Work that may outlive its client's connection. A graceful stop waits for it. */
export class Tasks {
  readonly #log: Logger
  readonly #running = new Set<Promise<unknown>>()

  constructor(log: Logger) {
    this.#log = log
  }

  async track<T>(work: Promise<T>): Promise<T> {
    this.#running.add(work)
    try {
      return await work
    } finally {
      this.#running.delete(work)
    }
  }

  /** Lets work run in the background. The sweep would redo it, so a failure is only logged. */
  start(what: string, work: Promise<unknown>): void {
    this.track(work).catch((error: unknown) => this.#log.warn({ err: error }, `could not ${what}`))
  }

  async idle(): Promise<void> {
    while (this.#running.size > 0) await Promise.allSettled(this.#running)
  }
}
