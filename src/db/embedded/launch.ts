import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, constants, existsSync, openSync } from 'node:fs'
import { chmod, readFile, rename, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import { hasCode, messageOf, SetupError } from '../../errors.js'
import { chooseAccount, handOver } from './account.js'
import { type ConnectionConfig, PORT, SOCKET } from './address.js'
import { findBinaries } from './binaries.js'
import { createCluster, stopCluster } from './cluster.js'
import { createFifo, hasReader, hasWriters, openWriter } from './fifo.js'

// Every process that uses the database holds the writing end of one pipe, which this script reads. When the
// last has gone, however it ended, Postgres is stopped. When Postgres ends, the pipe loses its reader.
const WATCHDOG = `
trap '' HUP TERM
exec 3<&0 </dev/null
"$@" 3<&- &
postgres=$!
{ while read -r _; do :; done <&3; exec 3<&-; while kill -INT $postgres; do sleep 1; done; } 2>/dev/null &
reader=$!
exec 3<&-
wait $postgres
kill -KILL $reader
`

const SETTINGS = [
  'listen_addresses=',
  `port=${PORT}`,
  // The path is relative to the cluster, so the socket's length limit does not matter here.
  'unix_socket_directories=..',
  'unix_socket_permissions=0700',
  'fsync=on',
  'synchronous_commit=on',
  'jit=off',
  'log_checkpoints=off',
]
const ORPHAN_WAIT_MS = 30_000

export const clusterIn = (folder: string): string => join(folder, 'cluster')
const pipeIn = (folder: string): string => join(folder, 'users.pipe')
const logIn = (folder: string): string => join(folder, 'postgres.log')

/** Joins the folder's Postgres, starting it if need be. It runs while the returned descriptor is open. */
export async function joinPostgres(folder: string, config: ConnectionConfig): Promise<number> {
  const deadline = Date.now() + ORPHAN_WAIT_MS
  for (;;) {
    const running = openWriter(pipeIn(folder))
    const hold = running ?? (await launch(folder))
    try {
      if (await becomesReady(hold, config)) return hold
    } catch (error) {
      closeSync(hold)
      throw error
    }
    closeSync(hold)
    if (running !== undefined) continue

    const log = await readFile(logIn(folder), 'utf8')
    // The children of a killed Postgres take a moment to notice.
    if (!log.includes('is still in use') || Date.now() > deadline) {
      const cause = /(?:FATAL|PANIC): +(.*)/.exec(log)?.[1] ?? log.trim().split('\n').at(-1)
      throw new SetupError(`The embedded Postgres did not start (${cause}). Its log is ${logIn(folder)}.`)
    }
    await sleep(250)
  }
}

/** Lets go of Postgres, and waits for it to stop unless another process uses it. */
export async function leavePostgres(folder: string, hold: number): Promise<void> {
  closeSync(hold)
  if (hasWriters(pipeIn(folder))) return
  await stopCluster(clusterIn(folder))
  await rm(pipeIn(folder), { force: true })
}

async function launch(folder: string): Promise<number> {
  const cluster = clusterIn(folder)
  const binaries = await findBinaries(folder)
  const account = await chooseAccount(folder, binaries)
  if (!existsSync(cluster)) await createCluster(cluster, binaries, account)

  await stopCluster(cluster)
  // Postgres would believe these lock files if their pid had been reused. Its shared memory still keeps a second one
  // out.
  await rm(join(cluster, 'postmaster.pid'), { force: true })
  await rm(join(folder, `${SOCKET}.lock`), { force: true })
  await handOver(cluster, account)
  // Postgres refuses a wider mode, which a restore may have left.
  await chmod(cluster, 0o700)

  if (existsSync(logIn(folder))) await rename(logIn(folder), `${logIn(folder)}.old`)
  const log = openSync(logIn(folder), 'ax')
  const opener = await createFifo(pipeIn(folder))
  const hold = openSync(pipeIn(folder), constants.O_WRONLY | constants.O_NONBLOCK)
  const input = openSync(pipeIn(folder), 'r')
  try {
    const settings = SETTINGS.flatMap((setting) => ['-c', setting])
    const command = [...account.prefix, binaries.postgres, '-D', cluster, ...settings]
    // Postgres is detached, so that Ctrl-C reaches only Affix, which needs Postgres to finish its requests.
    const watchdog = spawn('/bin/sh', ['-c', WATCHDOG, 'affix-postgres', ...command], {
      ...account.spawnAs,
      cwd: '/',
      env: binaries.env,
      detached: true,
      stdio: [input, log, log],
    })
    watchdog.unref()
    await once(watchdog, 'spawn')
    return hold
  } catch (error) {
    closeSync(hold)
    throw error
  } finally {
    for (const descriptor of [opener, input, log]) closeSync(descriptor)
  }
}

/**
 * Waits until Postgres takes connections, and returns false if it ends first. There is no deadline: recovery after a
 * crash takes as long as it takes.
 */
async function becomesReady(hold: number, config: ConnectionConfig): Promise<boolean> {
  while (hasReader(hold)) {
    const client = new pg.Client(config).on('error', () => {})
    try {
      await client.connect()
      await client.end()
      return true
    } catch (error) {
      const refused = error instanceof pg.DatabaseError && !error.code?.startsWith('57')
      if (refused || hasCode(error, 'EACCES'))
        throw new SetupError(`The embedded Postgres refused the connection (${messageOf(error)}).`)
      await sleep(20)
    }
  }
  return false
}
