import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { idsInInput } from '../../src/cli/remote/ids.js'
import { Layout } from '../../src/cli/remote/layout.js'
import { manifestLine } from '../../src/cli/remote/write-manifest.js'

const attachment = (values, age = 0) => ({
  ...{
    id: crypto.randomUUID(),
    entityType: 'case',
    entityId: '1',
    filename: 'a.txt',
    url: null,
    metadata: {},
  },
  createdAt: new Date(age).toISOString(),
  ...values,
})

/** The paths of attachments that are given oldest first, in that order. */
function pathsOf(values) {
  const all = values.map(attachment)
  const layout = new Layout({ byEntity: true, relativePaths: true })
  for (const item of all.toReversed()) layout.add(item, 0)
  const paths = new Map([...layout.placed()].map(({ attachment, path }) => [attachment.id, path.join('/')]))
  return all.map(({ id }) => paths.get(id))
}

test.each([
  [{ entityId: '請求書 ٤٢' }, 'case/請求書 ٤٢/a.txt'],
  [{ entityId: 'INV/2026/7' }, 'case/INV_2026_7/a.txt'],
  [{ entityType: 'con', entityId: '..' }, '_con/_/a.txt'],
  [{ metadata: { relativePath: 'logs\\x/b.log' } }, 'case/1/logs/x/b.log'],
  [{ metadata: { relativePath: '../../.ssh/./keys' } }, 'case/1/_.ssh/keys'],
  [{ metadata: { relativePath: '/etc/' } }, 'case/1/etc/a.txt'],
  [{ metadata: { relativePath: 'C:\\x\\..' } }, 'case/1/C_/x/a.txt'],
  [{ metadata: { relativePath: 'null' } }, 'case/1/a.txt'],
  [{ metadata: { relativePath: ['a'] } }, 'case/1/a.txt'],
])('%j is saved as %s', (values, path) => {
  expect(pathsOf([values])).toEqual([path])
})

test.each([
  ['deep', 'a/'.repeat(1500)],
  ['long', `${'é'.repeat(120)}/`.repeat(20)],
])('a relativePath that is too %s for a disk is not followed', (_, relativePath) => {
  expect(pathsOf([{ metadata: { relativePath } }])).toEqual(['case/1/a.txt'])
})

test('an entity whose id looks like the tagged folder of another gets its own', () => {
  const twins = [{ entityId: 'ab' }, { entityId: 'AB' }]
  const [plain, tagged] = pathsOf(twins)
  expect([plain, tagged]).toEqual(['case/ab/a.txt', expect.stringMatching(/^case\/AB \(\w{8}\)\/a.txt$/)])
  expect(new Set(pathsOf([...twins, { entityId: tagged.split('/')[1] }])).size).toBe(3)
})

test('no path meets or contains another on a disk that ignores case, and paths stay as files are added', () => {
  const name = fc.constantFrom(
    'a',
    'A',
    'a.',
    'é',
    'e\u0301',
    'É',
    'a:',
    'a_',
    '..',
    'я'.repeat(200),
    'Я'.repeat(201),
  )
  const relativePath = fc.array(name, { maxLength: 3 }).map((names) => names.join('/'))
  const values = fc.record({ entityId: name, filename: name, metadata: fc.record({ relativePath }) })
  fc.assert(
    fc.property(fc.array(values, { minLength: 2, maxLength: 30, size: 'max' }), (list) => {
      const all = list.map((each) => ({ ...each, id: crypto.randomUUID() }))
      const paths = pathsOf(all)
      const onDisk = paths.map((path) => `${path.normalize('NFD').toUpperCase()}/`)
      expect(onDisk.filter((path) => onDisk.filter((other) => other.startsWith(path)).length > 1)).toEqual([])
      const parts = paths.flatMap((path) => path.split('/'))
      expect(parts.filter((part) => /^$|^\.|[. ]$/.test(part) || Buffer.byteLength(part) > 255)).toEqual([])
      expect(pathsOf(all.slice(0, -1))).toEqual(paths.slice(0, -1))
    }),
  )
})

test('a manifest line is exact, and no cell that a spreadsheet cuts from it starts a formula', () => {
  const text = fc.array(fc.constantFrom(...'=+-@＝,; \t\n"\\a|\u2028')).map((signs) => signs.join(''))
  fc.assert(
    fc.property(text, text, (filename, key) => {
      const metadata = { [key]: [filename, 1.5, null] }
      const line = manifestLine(attachment({ filename, metadata }), 'a')
      expect(JSON.parse(line)).toMatchObject({ filename, metadata })
      const [cells] = parse(line, { delimiter: [',', ';', '\t', ' ', '|'], quote: false })
      expect(cells.filter((cell) => /^["\s]*[=+\-@＝]/.test(cell))).toEqual([])
    }),
  )
})

const [a, b] = [crypto.randomUUID(), crypto.randomUUID()]

test.each([
  ['lines from Windows', Buffer.from(`\ufeff${a}\r\n\r\n${b}\r\n`, 'utf16le'), [a, b]],
  ['one line', `"${a}", "${b}"`, [a, b]],
  ['a table', `ID  SIZE  NAME\n${a}  1 B  ${b}\n`, [a]],
  ['the JSON of upload', JSON.stringify([{ path: 'x', attachment: { id: a } }, b]), [a, b]],
  ['a line with no id', `oops ${a}\n${b}`, [`oops ${a}`, b]],
  ['nothing', '\n', []],
])('ids are read from %s', (_name, input, ids) => {
  expect(idsInInput(Buffer.from(input))).toEqual(ids)
})
