import { randomUUID } from 'node:crypto'
import { appendFileSync, closeSync, openSync, readSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { reasonOf } from '../../client/node/system-error.js'
import { SetupError } from '../../errors.js'

/** A temporary file for what would otherwise make memory grow with the number of rows. */
export class Scratch {
  size = 0
  #descriptor: number | undefined

  append(bytes: Uint8Array): void {
    try {
      this.#descriptor ??= openNameless()
      appendFileSync(this.#descriptor, bytes)
    } catch (error) {
      throw new SetupError(
        `Cannot keep the rows in ${tmpdir()}: ${reasonOf(error)}. TMPDIR names another folder.`,
      )
    }
    this.size += bytes.length
  }

  read(start: number, end: number): Buffer {
    const bytes = Buffer.allocUnsafe(end - start)
    return bytes.subarray(0, readSync(this.#descriptor as number, bytes, 0, bytes.length, start))
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor)
    this.#descriptor = undefined
  }
}

/** The file is deleted as soon as it is open, so nothing is left behind however the process ends. */
function openNameless(): number {
  const path = join(tmpdir(), `affix-${randomUUID()}`)
  const descriptor = openSync(path, 'ax+', 0o600)
  rmSync(path)
  return descriptor
}
