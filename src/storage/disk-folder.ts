import { open } from 'node:fs/promises'
import { dirname } from 'node:path'

/** Makes the names of new files durable. Files created at about the same time share one sync. */
export class FolderSync {
  readonly #directory: string
  #parentSynced = false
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
  }

  async #syncNow(): Promise<void> {
    await syncFolder(this.#directory)
    // The folder itself may be new.
    if (!this.#parentSynced) await syncFolder(dirname(this.#directory))
    this.#parentSynced = true
  }
}

async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and NTFS journals names by itself.
  if (process.platform === 'win32') return
  const handle = await open(path, 'r')
  await handle.sync().finally(() => handle.close())
}
