import { lstat as lstatThen, realpathSync, statSync } from 'node:fs'
import { readdir, realpath, stat } from 'node:fs/promises'
import { basename, dirname, join, resolve, sep } from 'node:path'
import { promisify } from 'node:util'
import { LRUCache } from 'lru-cache'
import { AffixClientError } from '../../../client/error.js'
import { reasonOf } from '../../../client/node/system-error.js'
import { hasCode, SetupError } from '../../../errors.js'
import { quote } from '../../../input/text.js'
import { withSlashes } from '../forward-slashes.js'
import type { FoundFile } from '../source.js'

export interface PathFlags {
  stripPrefix?: string
  allowOutside?: boolean
}

/** A listing groups a folder's names by their form without case, outer spaces or differences of Unicode form. */
type Listing = Map<string, string[]>

/** This lstat costs less than the one in node:fs/promises, and is called for every row. */
const lstat = promisify(lstatThen)

const WINDOWS_ROOT = /^(?:[a-z]:|\/\/[^/]+\/[^/]+)(?=\/)/i

/** Finds the files that a manifest's paths mean, and keeps them inside the base folder. */
export class BaseFolder {
  readonly #given: string
  readonly #real: string
  readonly #flags: PathFlags
  readonly #folders = new LRUCache<string, Promise<string>>({ max: 2000 })
  readonly #listings = new LRUCache<string, Promise<Listing>>({ max: 64 })

  constructor(folder: string, flags: PathFlags) {
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
      throw new SetupError(`--base-dir ${quote(folder)} is not a folder.`)
    this.#given = resolve(folder)
    this.#real = realpathSync.native(folder)
    this.#flags = flags
  }

  async find(written: string): Promise<FoundFile> {
    const path = this.#resolve(written)
    try {
      const folder = await this.#realFolder(dirname(path))
      const [name, found] = await this.#under(folder, basename(path), (each) => lstat(each))
      const isLink = found.isSymbolicLink()
      const place = isLink ? await realpath(join(folder, name)) : join(folder, name)
      this.#checkInside(place, written)
      const stats = isLink ? await stat(place) : found
      // Reading a pipe or a device might never end.
      if (!stats.isFile())
        throw new Error(stats.isDirectory() ? 'it is a folder' : 'it is not a regular file')
      const isRespelt = name.normalize('NFC') !== basename(path).normalize('NFC')
      return { place, size: stats.size, ...(isRespelt && { note: `On disk its name is ${quote(name)}.` }) }
    } catch (error) {
      if (error instanceof AffixClientError) throw error
      if (hasCode(error, 'ENOENT', 'ENOTDIR'))
        throw new AffixClientError('file_not_found', `There is no file ${path}.`)
      throw new AffixClientError('file_unreadable', `Cannot read ${path}: ${reasonOf(error)}.`)
    }
  }

  #resolve(written: string): string {
    let path = withSlashes(written)
    const prefix = withSlashes(this.#flags.stripPrefix ?? '')
      .split('/')
      .filter(Boolean)
    const segments = path.split('/').filter(Boolean)
    if (this.#flags.stripPrefix && prefix.every((name, index) => fold(name) === fold(segments[index] ?? '')))
      path = segments.slice(prefix.length).join('/')
    if (/^https?:\/\//i.test(path))
      throw new AffixClientError('invalid_row', `${quote(written)} is a link. Put it in the column url.`)
    if (process.platform !== 'win32' && WINDOWS_ROOT.test(path)) {
      const advice = 'Name the part of it that the base folder stands for with --strip-prefix.'
      throw new AffixClientError('outside_base', `${written} is a path on another machine. ${advice}`)
    }
    const absolute = resolve(this.#given, path)
    // This is checked before the disk is asked, since Windows would contact the host that a path names.
    if (!isInside(absolute, this.#given)) this.#checkInside(absolute, written)
    return absolute
  }

  #checkInside(path: string, written: string): void {
    if (this.#flags.allowOutside || isInside(path, this.#real)) return
    const detail = `${written} leads to ${path}, outside ${this.#given}. Give another --base-dir, or --allow-outside.`
    throw new AffixClientError('outside_base', detail)
  }

  #realFolder(path: string): Promise<string> {
    return remembered(this.#folders, path, async () => {
      if (path === this.#given || path === dirname(path)) return realpath(path)
      const parent = await this.#realFolder(dirname(path))
      return (await this.#under(parent, basename(path), (each) => realpath(each)))[1]
    })
  }

  /** Looks at a name in a folder: as it is written, or else in the one other spelling that the disk has for it. */
  async #under<T>(folder: string, name: string, look: (path: string) => Promise<T>): Promise<[string, T]> {
    try {
      return [name, await look(join(folder, name))]
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) throw error
      const alike = (await remembered(this.#listings, folder, () => list(folder))).get(fold(name)) ?? []
      const sameCase = alike.filter((each) => each.normalize('NFC') === name.normalize('NFC'))
      const [match, other] = sameCase.length > 0 ? sameCase : alike
      if (match === undefined) throw error
      if (other === undefined) return [match, await look(join(folder, match))]
      const detail = `${quote(name)} may be ${quote(match)} or ${quote(other)} in ${folder}. Write it as it is on disk.`
      throw new AffixClientError('path_ambiguous', detail)
    }
  }
}

/** Windows ignores case and trailing spaces, and macOS stores an accent apart from its letter. */
function fold(name: string): string {
  return name.normalize('NFC').toLowerCase().trim()
}

function isInside(path: string, folder: string): boolean {
  const [inner, outer] = process.platform === 'win32' ? [fold(path), fold(folder)] : [path, folder]
  return inner === outer || inner.startsWith(outer.endsWith(sep) ? outer : outer + sep)
}

async function list(folder: string): Promise<Listing> {
  const listing: Listing = new Map()
  for (const name of await readdir(folder))
    listing.set(fold(name), [...(listing.get(fold(name)) ?? []), name])
  return listing
}

function remembered<T>(cache: LRUCache<string, Promise<T>>, key: string, make: () => Promise<T>): Promise<T> {
  const value = cache.get(key) ?? make()
  cache.set(key, value)
  return value
}
