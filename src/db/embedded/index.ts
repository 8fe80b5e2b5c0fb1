// This folder runs a private Postgres inside the data folder, for an installation that is given no --database-url.

import { closeSync, existsSync } from 'node:fs'
import { chmod, mkdir, realpath } from 'node:fs/promises'
import { resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { hasCode, messageOf, SetupError } from '../../errors.js'
import { type ConnectionConfig, openAddress } from './address.js'
import { hasReader, type Release, tryLock, withLock } from './fifo.js'
import { clusterIn, joinPostgres, leavePostgres } from './launch.js'

export interface EmbeddedOptions {
  /** A folder has one server, which may create the database, and any number of commands. */
  role: 'server' | 'command'
  /** Is called when Postgres has died, and after each failure to bring it back. */
  warn?: (message: string) => void
}

export interface EmbeddedPostgres {
  config: ConnectionConfig
  url: string
  /** Postgres stops with the last process that uses it. */
  stop(): Promise<void>
}

const WATCH_INTERVAL_MS = 500

/** Opens the Postgres in `DATA/postgres`, and keeps it running at one address until `stop`. */
export async function openEmbeddedPostgres(
  dataDir: string,
  options: EmbeddedOptions,
): Promise<EmbeddedPostgres> {
  const undo: Release[] = []
  const stop = async (): Promise<void> => {
    for (const step of undo.splice(0).reverse()) await step()
  }
  try {
    const folder = await openFolder(dataDir, options.role)
    const { config, url, close } = await openAddress(folder)
    undo.push(close)
    const hold = await withLock(folder, 'start', async () => {
      if (options.role === 'server') undo.push(await claimFolder(folder, dataDir))
      return joinPostgres(folder, config)
    })
    undo.push(keepRunning(folder, config, hold, options.warn))
    return { config, url, stop }
  } catch (error) {
    await stop()
    if (error instanceof SetupError) throw error
    const cause = messageOf(error).trim().replaceAll('\n', ' ')
    const hint = hasCode(error, 'EACCES', 'EPERM')
      ? 'Run Affix as the owner of the folder, or choose'
      : 'Choose'
    throw new SetupError(
      `The embedded Postgres cannot use ${resolve(dataDir)} (${cause}). ${hint} another with --data-dir.`,
      { cause: error },
    )
  }
}

async function openFolder(dataDir: string, role: EmbeddedOptions['role']): Promise<string> {
  const folder = resolve(dataDir, 'postgres')
  if (role === 'server') await mkdir(folder, { recursive: true, mode: 0o700 })
  // The mode is all that keeps other users out, and a restore may have widened it.
  if (existsSync(folder)) await chmod(folder, 0o700)
  if (role === 'command' && !existsSync(clusterIn(folder))) {
    throw new SetupError(
      `There is no database in ${resolve(dataDir)}. Give the --data-dir or --database-url that the server uses.`,
    )
  }
  return realpath(folder)
}

async function claimFolder(folder: string, dataDir: string): Promise<Release> {
  const release = await tryLock(folder, 'server')
  if (release) return release
  throw new SetupError(
    `Another Affix server is already using the data folder ${resolve(dataDir)}. ` +
      'Stop it, or give this one its own folder with --data-dir.',
  )
}

function keepRunning(
  folder: string,
  config: ConnectionConfig,
  firstHold: number,
  warn: EmbeddedOptions['warn'],
): Release {
  let hold = firstHold
  let revival: Promise<void> | undefined
  const revive = async (): Promise<void> => {
    warn?.('The embedded Postgres has stopped; starting it again.')
    try {
      const next = await withLock(folder, 'start', () => joinPostgres(folder, config))
      closeSync(hold)
      hold = next
    } catch (error) {
      warn?.(messageOf(error))
      await sleep(4 * WATCH_INTERVAL_MS)
    }
    revival = undefined
  }
  const timer = setInterval(() => {
    if (!revival && !hasReader(hold)) revival = revive()
  }, WATCH_INTERVAL_MS).unref()

  return async () => {
    clearInterval(timer)
    await revival
    // A folder that has been removed can hold no lock, and needs none.
    if (existsSync(folder)) await withLock(folder, 'start', () => leavePostgres(folder, hold))
    else closeSync(hold)
  }
}
