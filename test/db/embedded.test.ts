import { existsSync } from 'node:fs'
import { appendFile, chmod, mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { openEmbeddedPostgres } from '../../src/db/embedded/index.js'
import { isRunning, pidFile, postgresPid, spawnHolder, startHolder } from '../support/embedded.js'
import { query } from '../support/postgres.js'
import { mustRun, onCleanup, startProcess, tempDir } from '../support/processes.js'

async function open(dataDir, role = 'server', warn?) {
  const postgres = await openEmbeddedPostgres(dataDir, { role, warn })
  onCleanup(postgres.stop)
  return postgres
}

const ROW = [{ note: 'Größe 请求' }]
const read = (url) => query(url, 'select note from kept')

/** A copy of one stopped database that holds ROW: quicker than making each anew. */
let template: Promise<string> | undefined
async function usedFolder(name = 'data') {
  template ??= (async () => {
    const dataDir = tempDir()
    const postgres = await open(dataDir)
    await query(postgres.url, `create table kept as select '${ROW[0].note}'::text as note`)
    await postgres.stop()
    return dataDir
  })()
  const dataDir = join(tempDir(), name)
  await mustRun(['cp', '-a', await template, dataDir])
  return dataDir
}

describe('the embedded Postgres', () => {
  it('is durable, knows Unicode and has no TCP port, whatever the locale and PG variables say', async () => {
    const env = {
      PATH: process.env.PATH,
      LC_ALL: 'de_DE.ISO-8859-1',
      PGPORT: '1',
      PGSSLMODE: 'require',
      PGUSER: 'x',
    }
    const holder = await startHolder(join(tempDir(), `my "données", it's $HOME`), { env })
    const names = ['fsync', 'synchronous_commit', 'server_encoding', 'listen_addresses']
    const rows = await query(holder.url, 'select current_setting(name) from unnest($1::text[]) name', [names])
    expect(rows.map((row) => row.current_setting)).toEqual(['on', 'on', 'UTF8', ''])
    expect(await query(holder.url, `select lower('ÉЖ')`)).toEqual([{ lower: 'éж' }])
    expect((await holder.end('SIGTERM')).code).toBe(0)
  })

  it('works in a path too long for a socket, and leaves only its data and log', async () => {
    const dataDir = await usedFolder('long '.repeat(45))
    const postgres = await open(dataDir)
    const pid = postgresPid(dataDir)
    expect(await read(postgres.config)).toEqual(ROW)
    await postgres.stop()
    expect(isRunning(pid)).toBe(false)
    expect(existsSync(postgres.config.host)).toBe(false)
    expect(await readdir(join(dataDir, 'postgres'))).toEqual(['cluster', 'postgres.log', 'postgres.log.old'])
  })

  it('closes its folder again after a restore has opened it', async () => {
    const dataDir = await usedFolder()
    for (const path of ['postgres', 'postgres/cluster']) await chmod(join(dataDir, path), 0o755)
    const postgres = await open(dataDir)
    expect((await stat(join(dataDir, 'postgres'))).mode & 0o777).toBe(0o700)
    expect(await read(postgres.url)).toEqual(ROW)
  })

  it('lets exactly one of several racing servers have a folder', async () => {
    const dataDir = await usedFolder()
    const results = await Promise.allSettled([1, 2, 3, 4].map(() => startHolder(dataDir)))
    const winners = results.filter((result) => result.status === 'fulfilled')
    expect(winners).toHaveLength(1)
    for (const { reason } of results.filter((result) => result.status === 'rejected'))
      expect(reason.message).toContain(
        `SetupError: Another Affix server is already using the data folder ${dataDir}`,
      )
    expect(await read(winners[0].value.url)).toEqual(ROW)
  })

  it('runs without a break for as long as a command or a server uses it', async () => {
    const dataDir = await usedFolder()
    const first = await open(dataDir, 'command')
    const pid = postgresPid(dataDir)
    const server = await startHolder(dataDir)
    await first.stop()
    expect(await read(server.url)).toEqual(ROW)

    const second = await open(dataDir, 'command')
    await server.end('SIGTERM')
    expect(await read(second.url)).toEqual(ROW)
    expect(postgresPid(dataDir)).toBe(pid)
    await second.stop()
    expect(isRunning(pid)).toBe(false)
  })

  it('is not created by a command', async () => {
    const dataDir = join(tempDir(), 'misspelt')
    await expect(open(dataDir, 'command')).rejects.toThrow(`There is no database in ${dataDir}`)
    expect(existsSync(dataDir)).toBe(false)
  })

  it('names the cause when the folder is a file, or Postgres refuses to start', async () => {
    const file = join(tempDir(), 'file')
    await writeFile(file, '')
    await expect(open(file)).rejects.toThrow(/cannot use .*not a directory.*--data-dir/)

    const dataDir = await usedFolder()
    await writeFile(join(dataDir, 'postgres/cluster/PG_VERSION'), '16\n')
    await expect(open(dataDir)).rejects.toThrow(
      /did not start \(database files are incompatible.*postgres\.log/,
    )
  })
})

describe('after a crash, the embedded Postgres', () => {
  it('stops when its server is killed, and serves the next one', async () => {
    const dataDir = await usedFolder()
    await (await startHolder(dataDir)).end('SIGKILL')
    const next = await startHolder(dataDir)
    const pid = postgresPid(dataDir)
    expect(await read(next.url)).toEqual(ROW)
    await next.end('SIGKILL')
    await expect.poll(() => isRunning(pid)).toBe(false)
  })

  it('comes back at the same address with every commit', async () => {
    const dataDir = await usedFolder()
    const warnings = []
    const postgres = await open(dataDir, 'server', (message) => warnings.push(message))
    await query(postgres.config, `insert into kept values ('late')`)
    process.kill(postgresPid(dataDir), 'SIGKILL')
    await expect.poll(() => warnings[0]).toContain('starting it again')
    await expect.poll(() => read(postgres.config)).toEqual([...ROW, { note: 'late' }])
  })

  it('is taken over when it has outlived both its server and its watchdog', async () => {
    const dataDir = await usedFolder()
    const holder = await startHolder(dataDir)
    const orphan = postgresPid(dataDir)
    const children = async (parent) =>
      (await mustRun(['ps', '-A', '-o', 'pid=,ppid=']))
        .split('\n')
        .map((line) => line.trim().split(/\s+/).map(Number))
        .filter(([, ppid]) => ppid === parent)
        .map(([pid]) => pid)
    holder.signal('SIGSTOP')
    const [watchdog] = await children(holder.pid)
    for (const pid of [watchdog, ...(await children(watchdog))])
      if (pid !== orphan) process.kill(pid, 'SIGKILL')
    await holder.end('SIGKILL')
    expect(isRunning(orphan)).toBe(true)

    expect(await read((await open(dataDir)).url)).toEqual(ROW)
    expect(isRunning(orphan)).toBe(false)
  })

  it('starts after a reboot has given its pid to another process, and leaves that one alone', async () => {
    const dataDir = await usedFolder()
    const postgres = await open(dataDir)
    const [, ...rest] = (await readFile(pidFile(dataDir), 'utf8')).split('\n')
    await postgres.stop()
    const stranger = startProcess(['sleep', '600'])
    for (const path of [pidFile(dataDir), join(dataDir, 'postgres/.s.PGSQL.5432.lock')])
      await appendFile(path, [stranger.pid, ...rest].join('\n'))
    await mustRun(['mkfifo', 'users.pipe', 'server-0.lock', 'start-0.lock'], {
      cwd: join(dataDir, 'postgres'),
    })

    expect(await read((await open(dataDir)).url)).toEqual(ROW)
    expect(isRunning(stranger.pid)).toBe(true)
  })

  it('is created whole after a first start that was killed', async () => {
    const dataDir = tempDir()
    const folder = join(dataDir, 'postgres')
    await mkdir(folder)
    const holder = spawnHolder(dataDir)
    await holder.until(async () =>
      (await readdir(folder)).some((name) => existsSync(join(folder, name, 'PG_VERSION'))),
    )
    // Node alone: its initdb goes on writing.
    process.kill(holder.pid, 'SIGKILL')

    expect(await query((await open(dataDir)).url, 'select 1 as one')).toEqual([{ one: 1 }])
    expect((await readdir(folder)).filter((name) => name.startsWith('cluster'))).toEqual(['cluster'])
  })
})
