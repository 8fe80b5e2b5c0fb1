import { randomUUID } from 'node:crypto'
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { isAbsolute, join } from 'node:path'
import type { Shelf } from '../memory.js'

/** Only files with such names are ever pruned: not another process's draft, nor anything that the user keeps there. */
const ENTRY = /^[a-z]+-[0-9a-f]{64}$/

function pathOf(name = ''): string {
  const given = process.env.XDG_STATE_HOME ?? (process.platform === 'win32' ? process.env.LOCALAPPDATA : '')
  return join(given && isAbsolute(given) ? given : join(homedir(), '.local', 'state'), 'affix', name)
}

/** Each entry is one file, replaced by a rename, so that any number of processes can share it with no lock. */
export const stateFolder: Shelf = {
  names: () => readdirSync(pathOf()).filter((name) => ENTRY.test(name)),
  read: (name) => readFileSync(pathOf(name), 'utf8'),
  write(name, text) {
    mkdirSync(pathOf(), { recursive: true, mode: 0o700 })
    const draft = pathOf(`${randomUUID()}.tmp`)
    try {
      writeFileSync(draft, text, { mode: 0o600 })
      renameSync(draft, pathOf(name))
    } finally {
      rmSync(draft, { force: true })
    }
  },
  remove: (name) => rmSync(pathOf(name), { force: true }),
}
