import { lstatSync, readdirSync, statSync } from 'node:fs'
import { basename, join, resolve } from 'node:path'

export interface Found {
  /** The path as typed, or below what was typed. `-` is standard input. */
  path: string
  /** The size in bytes, or 0 if it is not known. */
  size: number
  /** For a file in a folder: its path from that folder's own name down, as browsers give it. */
  relativePath?: string
  /** Why it could not be looked at. */
  error?: unknown
}

export interface Walk {
  files: Found[]
  skipped: { path: string; reason: string }[]
}

/** The files that the arguments name, each once, with those of a folder in order of name. */
export function walk(paths: string[]): Walk {
  const files = new Map<string, Found>()
  const skipped: Walk['skipped'] = []

  function add(found: Found): void {
    const key = found.path === '-' ? '-' : resolve(found.path)
    if (!files.has(key)) files.set(key, found)
  }

  function visit(path: string, relativePath?: string): void {
    const isNamed = relativePath === undefined
    try {
      const stats = isNamed ? statSync(path) : lstatSync(path)
      if (stats.isDirectory()) enter(path, relativePath ?? basename(resolve(path)))
      else if (stats.isFile()) add({ path, size: stats.size, relativePath })
      else if (isNamed) add({ path, size: 0 })
      // A link may lead out of the folder, to what the user never meant to send.
      else
        skipped.push({ path, reason: stats.isSymbolicLink() ? 'it is a link' : 'it is not a regular file' })
    } catch (error) {
      add({ path, size: 0, error })
    }
  }

  function enter(folder: string, relativePath: string): void {
    for (const name of readdirSync(folder).sort()) {
      const path = join(folder, name)
      // Nobody means to put hidden files, such as .git and .env, on record.
      if (name.startsWith('.')) skipped.push({ path, reason: 'it is hidden' })
      else visit(path === '-' ? './-' : path, `${relativePath}/${name}`)
    }
  }

  for (const path of paths) {
    if (path === '-') add({ path, size: 0 })
    else visit(path)
  }
  return { files: [...files.values()], skipped: skipped.filter(({ path }) => !files.has(resolve(path))) }
}
