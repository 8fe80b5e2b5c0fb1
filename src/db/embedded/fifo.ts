// Node has no file locks, and a pid in a file lies after a reboot or in another container. A named pipe
// does not: the kernel knows whether its other end is open, and closes the ends of a process that dies.
import { randomBytes } from 'node:crypto'
import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs'
import { readdir, rename, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { hasCode } from '../../errors.js'
import { run } from './account.js'

const { O_NONBLOCK, O_RDONLY, O_WRONLY } = constants

export type Release = () => Promise<void>

/** Makes a pipe and opens its reading end. Its folder keeps other users out; root and the owner share it. */
export async function createFifo(path: string): Promise<number> {
  await rm(path, { force: true })
  await run('mkfifo', ['-m', '666', path])
  return openSync(path, O_RDONLY | O_NONBLOCK)
}

/** Opens the writing end, if some process is reading. */
export function openWriter(path: string): number | undefined {
  try {
    return openSync(path, O_WRONLY | O_NONBLOCK)
  } catch (error) {
    if (hasCode(error, 'ENXIO', 'ENOENT')) return undefined
    throw error
  }
}

export function hasReader(writer: number): boolean {
  try {
    writeSync(writer, '\n')
    return true
  } catch (error) {
    return !hasCode(error, 'EPIPE')
  }
}

export function hasWriters(path: string): boolean {
  let reader: number | undefined
  try {
    reader = openSync(path, O_RDONLY | O_NONBLOCK)
    while (readSync(reader, Buffer.alloc(4096)) > 0);
    return false
  } catch (error) {
    return hasCode(error, 'EAGAIN')
  } finally {
    if (reader !== undefined) closeSync(reader)
  }
}

/** Takes a lock unless another process has it. Each announces itself before it looks, so two never both win. */
export async function tryLock(folder: string, name: string): Promise<Release | undefined> {
  const mine = `${name}-${randomBytes(6).toString('hex')}.lock`
  // Under its real name a pipe with no reader counts as left behind, so it gets the name once it is open.
  const draft = join(folder, `.${mine}`)
  const reader = await createFifo(draft)
  await rename(draft, join(folder, mine))
  const release: Release = async () => {
    closeSync(reader)
    await rm(join(folder, mine), { force: true })
  }

  for (const other of await readdir(folder)) {
    if (other === mine || !other.startsWith(`${name}-`)) continue
    const writer = openWriter(join(folder, other))
    if (writer !== undefined) {
      closeSync(writer)
      await release()
      return undefined
    }
    await rm(join(folder, other), { force: true })
  }
  return release
}

export async function withLock<T>(folder: string, name: string, work: () => Promise<T>): Promise<T> {
  for (;;) {
    const release = await tryLock(folder, name)
    if (release) return work().finally(release)
    await sleep(50 + Math.random() * 200)
  }
}
