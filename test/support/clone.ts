import { existsSync } from 'node:fs'
import { cp } from 'node:fs/promises'
import { join } from 'node:path'
import { repository } from './affix.js'
import { mustRun, tempDir } from './processes.js'

/** The environment of a user's shell: it keeps the way to the registry, and drops what npm and vitest added. */
const inherited = Object.fromEntries(
  Object.entries(process.env)
    .filter(
      ([name]) =>
        !/^(npm_(?!config_(registry|cache)$)|VITEST|AFFIX_|TEST_|(INIT_CWD|NODE_ENV|CI|PORT|DATABASE_URL)$)/.test(
          name,
        ),
    )
    .map(([name, value]) => [
      name,
      name === 'PATH' ? value?.replace(/[^:]*node_modules\/\.bin:/g, '') : value,
    ]),
)

export const shellEnv = { ...inherited, npm_config_prefer_offline: 'true' }

/** What a clone of the working tree would hold, uncommitted work included, in a path with a space. */
export async function freshClone() {
  const dir = join(tempDir(), 'my clone')
  const listing = [
    'git',
    '-c',
    'safe.directory=*',
    'ls-files',
    '-z',
    '--cached',
    '--others',
    '--exclude-standard',
  ]
  for (const path of (await mustRun(listing, { cwd: repository })).split('\0')) {
    if (path && existsSync(join(repository, path))) await cp(join(repository, path), join(dir, path))
  }
  return dir
}
