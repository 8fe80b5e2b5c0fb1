import { SetupError } from '../../../errors.js'
import { foldKey, optional, quote } from '../../../input/text.js'
import { byName, type ColumnFlags, type Name } from '../columns.js'

/**
 * The keys that give a value unless `--map` names another, as in an upload to Affix. Any client could have sent a key
 * such as `createdBy`, so those count only if `--map` says so.
 */
const USUAL_KEYS = new Map<Name, string[]>([
  ['entityType', ['entitytype']],
  ['entityId', ['entityid']],
  ['field', ['field']],
  ['filename', ['filename', 'name']],
  ['contentType', ['filetype', 'type']],
  ['sha256', ['sha256']],
  ['md5', ['md5']],
])
const NOT_FROM_METADATA: Name[] = ['path', 'url', 'size', 'metadata']

/** Tells from `--map` and `--set` what the keys of an upload's metadata mean. */
export class Keys {
  readonly #mapped: Map<Name, string>
  readonly #defaults: Map<Name, string>
  readonly #unseen: Map<Name, string>

  constructor({ map = {}, set = {} }: ColumnFlags) {
    this.#mapped = byName('--map', map)
    this.#defaults = byName('--set', set)
    this.#unseen = new Map([...this.#mapped].filter(([, key]) => key))
    const wrong = NOT_FROM_METADATA.find((name) => this.#mapped.has(name) || this.#defaults.has(name))
    if (wrong) throw new SetupError(`With --from-tus, --map and --set cannot give ${wrong}.`)
  }

  /** Splits an upload's metadata into Affix's own values and the rest. */
  sort(metadata: Record<string, unknown>): { own: Map<Name, string>; rest: Record<string, unknown> } {
    const own = new Map<Name, string>()
    const used = new Set<string>()
    const keys = Object.keys(metadata)
    const take = (name: Name, key: string): void => {
      if (typeof metadata[key] === 'object' && metadata[key] !== null) return
      const value = optional(String(metadata[key])) && String(metadata[key])
      // Beside a filename, a name that says something else is the user's own data. So is type=invoice.
      if (value && (own.get(name) ?? value) !== value) return
      if (value && name === 'contentType' && foldKey(key) === 'type' && !value.includes('/')) return
      if (value) own.set(name, value)
      used.add(key)
    }
    for (const [name, wanted] of this.#mapped) {
      const key = keys.includes(wanted) ? wanted : keys.find((each) => foldKey(each) === foldKey(wanted))
      if (key === undefined) continue
      take(name, key)
      this.#unseen.delete(name)
    }
    const free = keys.filter((key) => !used.has(key))
    for (const [name, usual] of USUAL_KEYS)
      for (const wanted of this.#mapped.has(name) ? [] : usual)
        for (const key of free) if (foldKey(key) === wanted) take(name, key)
    // A key that was sent with no value is empty text in tusd, and null in @tus/server.
    const rest = keys.filter((key) => !used.has(key)).map((key) => [key, metadata[key] ?? ''])
    return { own: new Map([...this.#defaults, ...own]), rest: Object.fromEntries(rest) }
  }

  /** A mistyped key would import every file without that value, and a second run would not mend it. */
  checkAllSeen(): void {
    for (const [name, key] of this.#unseen)
      throw new SetupError(
        `No finished upload has the metadata key ${quote(key)}, which --map ${name} names.`,
      )
  }
}
