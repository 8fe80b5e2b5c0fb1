import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { repository } from './affix.js'
import { type ProcessOptions, startProcess } from './processes.js'

export interface HolderOptions extends ProcessOptions {
  node?: string
  /** A copy of the repository to run from. */
  from?: string
}

export function spawnHolder(
  dataDir: string,
  { node = process.execPath, from = repository, ...options }: HolderOptions = {},
) {
  const files = ['test/support/embedded-holder.mjs', 'dist/db/embedded/index.js'].map((path) =>
    join(from, path),
  )
  return startProcess([node, ...files, dataDir], { cwd: '/', ...options })
}

/** Another process that holds the folder's embedded Postgres. */
export async function startHolder(dataDir: string, options?: HolderOptions) {
  const holder = spawnHolder(dataDir, options)
  return { ...holder, url: await holder.until(() => /^(.*)\n/.exec(holder.stdout())?.[1]) }
}

export const pidFile = (dataDir: string) => join(dataDir, 'postgres/cluster/postmaster.pid')
export const postgresPid = (dataDir: string) => Number.parseInt(readFileSync(pidFile(dataDir), 'utf8'), 10)

/** A zombie has ended, though it still has a pid. */
export function isRunning(pid: number) {
  try {
    process.kill(pid, 0)
    return process.platform !== 'linux' || readFileSync(`/proc/${pid}/cmdline`).length > 0
  } catch {
    return false
  }
}
