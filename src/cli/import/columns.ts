import { SetupError } from '../../errors.js'
import { quote } from '../../input/text.js'

const NAMES = [
  ...['path', 'url', 'entityType', 'entityId', 'filename', 'field', 'externalId', 'createdAt', 'createdBy'],
  ...['sha256', 'md5', 'metadata', 'contentType', 'size'],
] as const

/** What a column can mean. Any other column is metadata. */
export type Name = (typeof NAMES)[number]

export interface ColumnFlags {
  map?: Record<string, string>
  set?: Record<string, string>
}

const BY_HEADING = new Map<string, Name>([
  ...NAMES.map((name): [string, Name] => [foldHeading(name), name]),
  ['originalcreatedat', 'createdAt'],
  ['originalcreatedby', 'createdBy'],
])

/** Makes `entityId`, `ENTITY_ID` and `Entity Id:` one heading. */
export function foldHeading(heading: string): string {
  const plain = heading.normalize('NFKC').toLowerCase()
  return plain.replace(/[^\p{L}\p{M}\p{N}]/gu, '') || plain.trim()
}

/** Tells from the headings, `--map` and `--set` what each column means. */
export class Columns {
  /** The values that `--set` gives to rows that have none. */
  readonly defaults: Map<Name, string>
  readonly #mapped: Map<Name, string>

  constructor({ map = {}, set = {} }: ColumnFlags) {
    this.#mapped = byName('--map', map)
    this.defaults = byName('--set', set)
  }

  /** For each heading, the names that it stands for. One column may give several, such as the path and the id. */
  namesOf(headings: string[]): Name[][] {
    const folded = headings.map(foldHeading)
    const names = headings.map((): Name[] => [])
    for (const [name, column] of this.#mapped) {
      const wanted = foldHeading(column)
      const isExact = headings.includes(column)
      headings.forEach((heading, index) => {
        if (column && (isExact ? heading === column : folded[index] === wanted)) names[index]?.push(name)
      })
    }
    // An old system's own "size" becomes metadata, unless the manifest has a column "metadata".
    const ownToo = folded.includes('metadata') ? [] : ['contentType', 'size']
    return names.map((mapped, index) => {
      const name = BY_HEADING.get(folded[index] as string)
      return mapped.length > 0 || !name || this.#mapped.has(name) || ownToo.includes(name) ? mapped : [name]
    })
  }

  /** Says why these cannot be a manifest's headings, or returns null if they can. */
  lack(headings: string[]): string | null {
    const found = this.namesOf(headings).flat()
    const [name, column] = [...this.#mapped].find(([name, column]) => column && !found.includes(name)) ?? []
    if (column) return `has no column ${quote(column)}, which --map ${name} names.`
    if (!found.includes('path') && !found.includes('url'))
      return 'has no column path or url. Name it with --map path=COLUMN.'
    const half = (['entityType', 'entityId'] as const).find(
      (name) => !found.includes(name) && !this.defaults.has(name),
    )
    return half
      ? `has no column ${half}. Name it with --map ${half}=COLUMN, or give one value for all rows with --set ${half}=VALUE.`
      : null
  }
}

export function byName(flag: string, pairs: Record<string, string>): Map<Name, string> {
  const values = new Map<Name, string>()
  for (const [key, value] of Object.entries(pairs)) {
    const name = BY_HEADING.get(foldHeading(key))
    if (!name)
      throw new SetupError(`${flag} knows no ${quote(key)}. Before the "=" goes one of ${NAMES.join(', ')}.`)
    if (values.has(name)) throw new SetupError(`${flag} gives ${name} twice.`)
    values.set(name, value)
  }
  return values
}
