import { existsSync } from 'node:fs'
import { chmod, chown, readdir, readFile, stat, symlink } from 'node:fs/promises'
import { join } from 'node:path'
import { beforeAll, describe, expect, it } from 'vitest'
import { openEmbeddedPostgres } from '../../src/db/embedded/index.js'
import { repository } from '../support/affix.js'
import { postgresPid, spawnHolder, startHolder } from '../support/embedded.js'
import { query } from '../support/postgres.js'
import { mustRun, startProcess, tempDir } from '../support/processes.js'

const USER = { uid: 1, gid: 1 }
const STRANGER = { uid: 2, gid: 2 }
const ONE = [{ one: 1 }]
const one = (url) => query(url, 'select 1 as one')

async function openDir() {
  const dir = tempDir()
  await chmod(dir, 0o755)
  return dir
}

/** An environment in which these commands fail, as they do where the kernel forbids them. */
async function without(...commands) {
  const bin = await openDir()
  for (const command of commands) await symlink('/bin/false', join(bin, command))
  return { PATH: `${bin}:${process.env.PATH}` }
}

// Only root can act as other users.
describe.skipIf(process.getuid() !== 0 || process.platform !== 'linux')('the embedded Postgres', () => {
  // Root's copy of the build, open to all, installed with scripts off.
  let from: string
  beforeAll(async () => {
    from = await openDir()
    const lock = JSON.parse(await readFile(join(repository, 'package-lock.json'), 'utf8'))
    const packages = Object.keys(lock.packages).filter(
      (path) => /^node_modules\/(pg|postgres-|@embedded|split2|xtend)/.test(path) && existsSync(path),
    )
    const paths = ['package.json', 'dist', 'test/support', ...packages]
    await mustRun(['cp', '-a', '--parents', ...paths, from], { cwd: repository })
    await mustRun(['find', from, '-type', 'l', '-delete'])
    await mustRun(['chmod', '-R', 'a+rX', from])
    await mustRun(['cp', process.execPath, join(from, 'node')])
  })

  it("runs as an ordinary user from a read-only package, shuts others out, and stays that user's after sudo", async () => {
    const dataDir = await openDir()
    await chown(dataDir, USER.uid, USER.gid)
    const node = join(from, 'node')
    const holder = await startHolder(dataDir, { from, node, ...USER })
    expect(await one(holder.url)).toEqual(ONE)
    expect(await readdir(join(dataDir, 'postgres/lib'))).toContain('libpq.so.5')

    const connect = `net.connect(process.argv[1]).on('error', (e) => console.log(e.code)).end()`
    const socket = join(dataDir, 'postgres/.s.PGSQL.5432')
    expect(await mustRun([node, '-e', connect, socket], { cwd: '/', ...STRANGER })).toBe('EACCES\n')
    const refused = await spawnHolder(dataDir, { from, node, ...STRANGER }).exited
    expect(refused.stderr).toContain('Run Affix as the owner of the folder')
    await holder.end('SIGTERM')

    const command = await openEmbeddedPostgres(dataDir, { role: 'command' })
    expect(await one(command.url)).toEqual(ONE)
    await command.stop()
    expect(await one((await startHolder(dataDir, { from, node, ...USER })).url)).toEqual(ONE)
  })

  it('runs as root in a folder that only root can enter, with and without user namespaces', async (context) => {
    const capable = ['setpriv', '--reuid=1', '--securebits=+no_setuid_fixup', '--inh-caps=+dac_override']
    const probe = await startProcess([...capable, '--ambient-caps=+dac_override', 'true']).exited
    context.skip(probe.code !== 0, 'this kernel has no ambient capabilities')
    const dataDir = join(tempDir(), 'data')
    for (const env of [await without('unshare'), await without(), await without('unshare')]) {
      const holder = await startHolder(dataDir, { env })
      await query(holder.url, 'create table if not exists starts (); insert into starts default values')
      expect(await stat(join(dataDir, 'postgres'))).toMatchObject({ uid: 0, mode: 0o40700 })
      await holder.end('SIGTERM')
    }
    expect(await query((await startHolder(dataDir)).url, 'select from starts')).toHaveLength(3)
  })

  it('runs as nobody where root has no other way, and says so when nobody cannot reach the folder', async () => {
    const env = await without('unshare', 'setpriv')
    const dataDir = await openDir()
    expect(await one((await startHolder(dataDir, { from, env })).url)).toEqual(ONE)
    expect(await readFile(`/proc/${postgresPid(dataDir)}/status`, 'utf8')).toMatch(/Uid:\s+65534/)

    const { stderr } = await spawnHolder(tempDir(), { from, env }).exited
    expect(stderr).toMatch(/^SetupError: Postgres does not run as root.*DATABASE_URL/)
  })
})
