import { hash } from 'node:crypto'
import { posix } from 'node:path'
import { AffixError } from '../../../errors.js'
import { parseDescription, parseField } from '../../../input/description.js'
import { requireEntity } from '../../../input/entity.js'
import { parseExternalId, parseOrigin } from '../../../input/external-origin.js'
import { readFilename } from '../../../input/filename.js'
import { parseUrl } from '../../../input/url.js'
import { Sorter } from '../../sorting/sorter.js'
import { withSlashes } from '../forward-slashes.js'
import type { ImportRow } from '../source.js'

/** A row whose values are as the server would store them, unless it has a fault. */
export interface Entry extends ImportRow {
  /** This is set once its entity and field are known to be valid, so that it has a place among that field's versions. */
  isPlaced?: boolean
  isIdDerived?: boolean
  /** This is set if its derived id is that of the entry before it, so that a number was added to the id. */
  isAlike?: boolean
  /** These later lines repeat this row exactly. */
  repeats?: number[]
}

/** Checks the rows with the server's own rules, gives each its externalId, and finds those that share one. */
export class Entries {
  count = 0
  readonly #sorter = new Sorter<Entry>()

  add(row: ImportRow): void {
    const entry = checked(row)
    this.count++
    this.#sorter.add(entry.isPlaced && entry.externalId ? [...idOf(entry), entry.line] : [entry.line], entry)
  }

  *distinct(nameOf: (row: ImportRow) => string): Generator<Entry> {
    let alike: Entry[] = []
    for (const entry of this.#sorter.sorted()) {
      const [first] = alike
      if (first && entry.isPlaced && entry.externalId && idOf(first).join('\0') === idOf(entry).join('\0')) {
        // In a field with no dates, a repeated row may mean that an earlier file became current again, so it is kept.
        const mayRepeat = !(entry.isIdDerived && entry.field && !entry.createdAt)
        const same = mayRepeat && alike.find((other) => valuesOf(other) === valuesOf(entry))
        if (same) {
          same.repeats ??= []
          same.repeats.push(entry.line)
        } else if (entry.isIdDerived) alike.push(entry)
        else {
          const detail = `The entity has the externalId ${entry.externalId} on ${nameOf(first)} too, with other values.`
          yield { ...entry, fault: entry.fault ?? { code: 'duplicate_external_id', detail } }
        }
      } else {
        yield* numbered(alike)
        alike = [entry]
      }
    }
    yield* numbered(alike)
  }
}

/**
 * Rows with a fault come last, so that removing one changes no other row's id. The others are numbered in the order in
 * which a field's versions are sent, so that a row which fails later leaves no gap among the imported numbers.
 */
function numbered(alike: Entry[]): Entry[] {
  const areDated = alike.every((entry) => entry.fault || entry.createdAt)
  const timeOf = ({ createdAt }: Entry): number => (areDated && createdAt ? Date.parse(createdAt) : 0)
  return alike
    .sort((a, b) => Number(Boolean(a.fault)) - Number(Boolean(b.fault)) || timeOf(a) - timeOf(b))
    .map((entry, index) =>
      index === 0 ? entry : { ...entry, externalId: `${entry.externalId}-${index + 1}`, isAlike: true },
    )
}

function idOf({ entityType = '', entityId = '', externalId = '' }: Entry): string[] {
  return [entityType, entityId, externalId]
}

function valuesOf({ line: _line, repeats: _repeats, ...values }: Entry): string {
  return JSON.stringify(values)
}

function checked(row: ImportRow): Entry {
  const entry: Entry = { ...row }
  try {
    place(entry)
    checkDate(entry)
    identify(entry)
    describe(entry)
  } catch (error) {
    if (!(error instanceof AffixError)) throw error
    entry.fault ??= { code: error.code, detail: error.message }
  }
  return entry
}

function place(entry: Entry): void {
  for (const name of ['entityType', 'entityId'] as const)
    if (!entry[name]?.trim()) throw new AffixError('invalid_entity', `The row has no ${name}.`)
  const { type, id } = requireEntity(entry.entityType, entry.entityId)
  const field = parseField(entry.field) ?? undefined
  Object.assign(entry, { entityType: type, entityId: id, field, isPlaced: true })
}

/** A date that the server would refuse, such as one in the future, cannot give the row's place among the versions. */
function checkDate(entry: Entry): void {
  try {
    parseOrigin({ originalCreatedAt: entry.createdAt })
  } catch (error) {
    if (!(error instanceof AffixError)) throw error
    entry.fault ??= { code: 'invalid_date', detail: error.message.replace('originalCreatedAt', 'date') }
  }
}

function identify(entry: Entry): void {
  const { path, url, externalId } = entry
  entry.externalId = undefined
  if (path === undefined && url === undefined)
    throw new AffixError('invalid_request', 'The row has no path or url.')
  if (path !== undefined && url !== undefined)
    throw new AffixError(
      'invalid_request',
      'The row has a path and a url. To keep the url as metadata, give --map url=.',
    )
  const where = path === undefined ? parseUrl(url as string) : posix.normalize(withSlashes(path))
  let { filename } = readFilename(entry.filename)
  if (path !== undefined && entry.filename !== '' && filename === null) {
    entry.filename = posix.basename(where)
    filename = readFilename(entry.filename).filename
  }
  const given = parseExternalId(externalId)
  entry.isIdDerived = given === null
  entry.externalId = given ?? derivedId(where, entry.field, filename)
}

/**
 * The id depends on the row's own text, and on no flag, machine or spelling of the date. Stored attachments carry it,
 * so a change here would import every archive a second time.
 */
function derivedId(where: string, field: string | undefined, filename: string | null): string {
  const text = JSON.stringify([where.normalize('NFC'), field ?? null, filename])
  return `import:${hash('sha256', text).slice(0, 32)}`
}

function describe(entry: Entry): void {
  // The entity, field, name, id and date are checked by now.
  const { contentType, metadata, sha256, md5, createdBy: originalCreatedBy } = entry
  const { digests, declaredType } = parseDescription({
    contentType,
    metadata,
    sha256,
    md5,
    originalCreatedBy,
  })
  Object.assign(entry, digests, { contentType: declaredType ?? undefined })
  if (entry.size !== undefined && !(Number.isSafeInteger(entry.size) && entry.size >= 0))
    throw new AffixError('invalid_request', 'The size is not a whole number of bytes.')
  // A link has no place for an MD5, since Affix could never check it.
  if (entry.url !== undefined && entry.md5) {
    entry.metadata = { md5: entry.md5, ...entry.metadata }
    entry.md5 = undefined
  }
}
