import { mkdtemp, open, readdir, readFile, rename, rm } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { messageOf, SetupError } from '../../errors.js'
import { type Account, handOver, run, runAs } from './account.js'
import { type Binaries, OWN_POSTGRES } from './binaries.js'

export const USER = 'affix'
export const DATABASE = 'postgres'

/** Makes the cluster under another name and then renames it, so an interrupted first start leaves none. */
export async function createCluster(cluster: string, binaries: Binaries, account: Account): Promise<void> {
  const folder = dirname(cluster)
  const draftPrefix = `${basename(cluster)}.new-`
  for (const name of await readdir(folder)) {
    // The initdb of a killed start may still be writing there; it gives up once its files are gone.
    if (name.startsWith(draftPrefix))
      await rm(join(folder, name), { recursive: true, force: true, maxRetries: 10 })
  }

  const draft = await mkdtemp(join(folder, draftPrefix))
  await handOver(draft, account)
  // The built-in locale knows Unicode's letter case, and no upgrade of the system changes its order.
  const locale = ['--encoding=UTF8', '--locale=C', '--locale-provider=builtin', '--builtin-locale=C.UTF-8']
  const access = [`--username=${USER}`, '--auth-local=trust', '--auth-host=reject']
  try {
    await runAs(
      account,
      [binaries.initdb, '-D', draft, '--data-checksums', ...locale, ...access],
      binaries.env,
    )
  } catch (error) {
    const cause = (error as { stderr?: string }).stderr?.trim().split('\n')[0] || messageOf(error)
    throw new SetupError(
      `The embedded Postgres could not be created in ${folder} (${cause}). Mend that, or ${OWN_POSTGRES}.`,
    )
  }
  await rename(draft, cluster)
  for (const path of [folder, dirname(folder)]) {
    const handle = await open(path)
    await handle.sync().finally(() => handle.close())
  }
}

/** Stops the cluster's Postgres if it still runs, and waits until it has gone. */
export async function stopCluster(cluster: string): Promise<void> {
  const pidFile = await readFile(join(cluster, 'postmaster.pid'), 'utf8').catch(() => '')
  const pid = Number.parseInt(pidFile, 10)
  // After a reboot the pid may be any process, so its command line decides.
  while (pid > 0 && `${await commandLineOf(pid)} `.includes(`postgres -D ${cluster} `)) {
    try {
      process.kill(pid, 'SIGINT')
    } catch {
      return
    }
    await sleep(25)
  }
}

async function commandLineOf(pid: number): Promise<string> {
  try {
    if (process.platform === 'linux')
      return (await readFile(`/proc/${pid}/cmdline`, 'utf8')).replaceAll('\0', ' ')
    return (await run('ps', ['-ww', '-o', 'command=', '-p', String(pid)])).stdout.trim()
  } catch {
    return ''
  }
}
