import { type FileHandle, open } from 'node:fs/promises'
import { dirname } from 'node:path'

/** Makes the names of new files durable. Files created at about the same time share one sync. */
export class FolderSync {
  readonly #directory: string
  #handle: FileHandle | null = null
  #running: Promise<unknown> = Promise.resolve()
  #next: Promise<void> | null = null

  constructor(directory: string) {
    this.#directory = directory
  }

  /** Resolves after a sync that began after this call: one already running may have missed the caller's file. */
  sync(): Promise<void> {
    if (this.#next === null) {
      this.#next = this.#running.then(() => {
        this.#next = null
        return this.#syncNow()
      })
      this.#running = this.#next.catch(() => {})
    }
    return this.#next
  }

  async close(): Promise<void> {
    await this.#running
    await this.#handle?.close()
  }

  async #syncNow(): Promise<void> {
    if (this.#handle === null) {
      // The folder itself may be new.
      const parent = await open(dirname(this.#directory), 'r')
      await parent.sync().finally(() => parent.close())
      this.#handle = await open(this.#directory, 'r')
    }
    await this.#handle.sync()
  }
}
