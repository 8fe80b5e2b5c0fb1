import { mkdirSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'

/** Leaves an empty folder in the place of the files. The result brings them back, and names what that hides. */
export function unmount(dataDir: string) {
  const [folder, away] = [join(dataDir, 'files'), join(dataDir, 'volume')]
  renameSync(folder, away)
  mkdirSync(folder, { recursive: true })
  return function mount() {
    const hidden = readdirSync(folder).filter((name) => statSync(join(folder, name)).size > 0)
    rmSync(folder, { recursive: true })
    renameSync(away, folder)
    return hidden
  }
}
