import { execFile } from 'node:child_process'
import { lchown, stat } from 'node:fs/promises'
import { promisify } from 'node:util'
import { SetupError } from '../../errors.js'
import { type Binaries, OWN_POSTGRES } from './binaries.js'

export const run = promisify(execFile)

interface Owner {
  uid: number
  gid: number
}

/** Whom Postgres runs as. It refuses to run as root. */
export interface Account {
  /** Words that go before the command, such as `setpriv` and its flags. */
  prefix: string[]
  /** The user and group that are given to `spawn`. */
  spawnAs?: Owner
  /** Who must own the cluster, when Affix is root. */
  owner?: Owner
}

/** Picks the first account that works here, for a Postgres whose files are in `folder`. */
export async function chooseAccount(folder: string, binaries: Binaries): Promise<Account> {
  if (process.getuid?.() !== 0) return { prefix: [] }

  const { uid, gid } = await stat(folder)
  const owner = uid === 0 ? await nobody() : { uid, gid }
  // The real user stays root, so the files stay root's and root's home stays open.
  const mapped: Account = {
    prefix: ['unshare', '--user', `--map-user=${owner.uid}`, `--map-group=${owner.gid}`],
    owner: { uid: 0, gid: 0 },
  }
  // Containers often forbid user namespaces. Another user then keeps root's right to enter any folder.
  const capable: Account = {
    prefix: [
      'setpriv',
      `--reuid=${owner.uid}`,
      `--regid=${owner.gid}`,
      '--clear-groups',
      '--securebits=+no_setuid_fixup',
      '--inh-caps=+dac_override',
      '--ambient-caps=+dac_override',
    ],
    owner,
  }
  const plain: Account = { prefix: [], spawnAs: owner, owner }

  // A folder that belongs to a user stays that user's: `sudo affix verify` must not take it from them.
  for (const account of uid === 0 ? [mapped, capable] : [plain, capable]) {
    if (await canReach(account, folder, binaries)) return account
  }
  await lchown(folder, owner.uid, owner.gid)
  if (await canReach(plain, folder, binaries)) return plain
  await lchown(folder, uid, gid)
  throw new SetupError(
    `Postgres does not run as root, and no other user can reach both ${folder} and ${binaries.postgres}. ` +
      `Run Affix as an ordinary user, or ${OWN_POSTGRES}.`,
  )
}

/** Runs a command to its end as the account. */
export async function runAs(account: Account, command: string[], env: Binaries['env']): Promise<void> {
  const [file, ...args] = [...account.prefix, ...command]
  await run(file as string, args, { ...account.spawnAs, env, cwd: '/' })
}

/** The account that works can change between starts, as when a folder moves into a container. */
export async function handOver(path: string, { owner }: Account): Promise<void> {
  if (!owner || (await stat(path)).uid === owner.uid) return
  // chown changes a folder after its contents, so an interrupted run is repeated.
  await run('chown', ['-RP', `${owner.uid}:${owner.gid}`, path])
}

async function canReach(account: Account, folder: string, { postgres, env }: Binaries): Promise<boolean> {
  const probe = ['/bin/sh', '-c', 'cd "$1" && test -w . && test -x "$2"', 'sh', folder, postgres]
  return runAs(account, probe, env).then(
    () => true,
    () => false,
  )
}

async function nobody(): Promise<Owner> {
  // macOS has no usable id for nobody: it is -2.
  const name = process.platform === 'darwin' ? 'daemon' : 'nobody'
  const id = async (flag: string): Promise<number> => Number((await run('id', [flag, name])).stdout)
  return { uid: await id('-u'), gid: await id('-g') }
}
