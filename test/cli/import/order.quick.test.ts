import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Entries } from '../../../src/cli/import/planning/entries.js'
import { Versions } from '../../../src/cli/import/planning/versions.js'
import { Board } from '../../../src/cli/progress/board.js'
import { Sorter } from '../../../src/cli/sorting/sorter.js'

const nameOf = ({ line }) => `line ${line}`

function entriesOf(...rows) {
  const entries = new Entries()
  for (const [index, row] of rows.entries())
    entries.add({ line: index + 1, path: `${index}.pdf`, entityType: 't', entityId: '1', ...row })
  return [...entries.distinct(nameOf)].sort((a, b) => a.line - b.line)
}

/** A row is a year, or null for no date. */
function sent(years, present = []) {
  const versions = new Versions()
  const rows = years.map((year) => ({
    field: 'f',
    createdAt: year ? `${year}-01-01T00:00:00.000Z` : undefined,
  }))
  for (const entry of entriesOf(...rows))
    present.includes(entry.line) ? versions.addPresent(entry) : versions.add({ entry })
  return [...versions.tasks(nameOf)].map(({ entry }) => entry.fault?.code ?? entry.line)
}

test('the sorter gives any values in the order of their keys, however many runs it writes', () => {
  const item = fc.tuple(
    fc.nat(1e11),
    fc.oneof(fc.string({ unit: 'binary' }), fc.constant('é\n'.repeat(20_000))),
  )
  const items = fc.uniqueArray(item, { selector: ([key]) => key, maxLength: 30, size: 'max' })
  fc.assert(
    fc.property(items, fc.constantFrom(1, 100, 100_000, 1e9), (given, runCharacters) => {
      const sorter = new Sorter(runCharacters)
      for (const each of given) sorter.add([each[0]], each)
      expect([...sorter.sorted()]).toEqual(given.toSorted(([a], [b]) => a - b))
    }),
    { numRuns: 30 },
  )
})

test("versions go by date if all have one, and otherwise in the manifest's order", () => {
  expect(sent([2021, 2019, 2020, 2019])).toEqual([2, 4, 3, 1])
  expect(sent([2021, null, 2020])).toEqual([1, 2, 3])
  expect(sent([null, 2021, 2020], [1])).toEqual([2, 3])
})

test('a row that is older than an imported version is refused', () => {
  expect(sent([2021, 2019, 2020], [3])).toEqual(['version_too_late', 1])
  expect(sent([2020, 2020, 2020], [2])).toEqual(['version_too_late', 3])
  expect(sent([null, null, null], [2])).toEqual(['version_too_late', 3])
})

test.each([
  { fault: { code: 'invalid_row', detail: 'createdAt holds "#N/A".' } },
  { createdAt: '2919-01-01T00:00:00.000Z' },
])('a row whose date is unknown holds back its whole field, which stays in date order: %j', (row) => {
  const versions = new Versions()
  const dated = [2021, 2019].map((year) => ({ createdAt: `${year}-01-01T00:00:00.000Z` }))
  for (const entry of entriesOf(...[...dated, row].map((each) => ({ field: 'f', ...each }))))
    versions.add({ entry })
  const tasks = [...versions.tasks(nameOf)].filter(({ entry }) => !entry.fault)
  expect(tasks.map(({ entry, unsorted }) => [entry.line, unsorted?.line])).toEqual([
    [2, 3],
    [1, 3],
  ])
})

test('removing a faulty row does not change the id of a good row for the same file', () => {
  const good = { path: 'a' }
  expect(entriesOf({ ...good, sha256: 'bad' }, good)[1].externalId).toBe(entriesOf(good)[0].externalId)
})

test('a derived id is fixed for ever, and the same for every spelling of the path and date', () => {
  const digest = createHash('sha256').update('["a/ü.pdf",null,"ü.pdf"]').digest('hex')
  for (const row of [
    { path: 'a/ü.pdf' },
    { path: '.\\a\\u\u0308.pdf', filename: 'ü.pdf', createdAt: '2020-01-01T00:00:00.000Z' },
  ])
    expect(entriesOf(row)[0].externalId).toBe(`import:${digest.slice(0, 32)}`)
})

test('one file under other names, fields or dates is several attachments, and an exact repeat is one', () => {
  const others = [
    {},
    { filename: 'b' },
    { field: 'f' },
    { field: 'f' },
    { createdAt: '2020-01-01T00:00:00.000Z' },
    {},
  ]
  const entries = entriesOf(...others.map((row) => ({ path: 'a', ...row })))
  expect(new Set(entries.map(({ externalId }) => externalId)).size).toBe(5)
  expect(entries.map(({ repeats }) => repeats)).toEqual([[6], undefined, undefined, undefined, undefined])
})

test("rows are checked by the server's rules, and an id counts once in its entity", () => {
  const rows = [
    ...[{ externalId: 'x' }, { externalId: 'x', entityId: '2' }, { externalId: ' x', entityType: 'T' }],
    ...[
      { entityId: undefined },
      { path: undefined },
      { url: 'https://example.com' },
      { path: undefined, url: 'ftp://a' },
    ],
    ...[{ sha256: 'abc' }, { metadata: { a: 'x'.repeat(9000) } }, { createdAt: '2999-01-01T00:00:00.000Z' }],
  ]
  expect(entriesOf(...rows).map(({ fault }) => fault?.code)).toEqual([
    ...[undefined, undefined, 'duplicate_external_id'],
    ...['invalid_entity', 'invalid_request', 'invalid_request', 'invalid_request'],
    ...['invalid_digest', 'limit_exceeded', 'invalid_date'],
  ])
})

test('the progress gives files, bytes and the time left', () => {
  const board = new Board([], false)
  board.expect(4, 9e6)
  const startedAt = performance.now()
  const row = board.start({ name: 'a', size: 2e6 })
  for (const bytes of [0, 2e6]) row.move(bytes, 2e6)
  board.end(row)
  board.skip(1.5e6)
  expect(board.totalText(startedAt + 20_000)).toMatch(
    /^1 of 3 files, 2.0 MB of 7.5 MB, (100|99.\d) kB\/s, 5[56]s left$/,
  )
})
