import { parse } from 'csv-parse/sync'
import { beforeAll, expect, test } from 'vitest'
import { type Affix, runAffix, startAffix } from '../support/affix.js'
import { sha256 } from '../support/files.js'
import { type Client, client } from '../support/http.js'

const MANY = 40_000
let affix: Affix
let api: Client
let attachment: { id: string }

beforeAll(async () => {
  affix = await startAffix()
  api = client(affix)
  attachment = await api.attach('invoice/42', 'text', { filename: '請求書, "März".txt' })
  await api.attach('invoice/43', 'text')
  await api.attach('case/42', 'text')
  await api.download(attachment.id)
})

const linesOf = (text: string) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line))

async function audit(...flags: string[]) {
  const { code, stdout, stderr } = await affix.run('audit', ...flags)
  expect([code, stderr]).toEqual([0, ''])
  return stdout
}

test('the export has the events of GET /v1/events, under the same filters', async () => {
  const cases = [
    [7, '', []],
    [3, 'entityType=invoice&entityId=42', ['--entity-type', 'Invoice', '--entity-id', ' 42']],
    [
      1,
      `attachmentId=${attachment.id}&type=attachment.created`,
      ['--attachment-id', attachment.id, '--type', 'attachment.created'],
    ],
  ] as const
  for (const [count, query, flags] of cases) {
    const events = linesOf(await audit(...flags))
    expect(events).toHaveLength(count)
    expect(events).toEqual(await api.events(query))
  }
  expect(linesOf(await audit('--after', '5')).map(({ id }) => id)).toEqual(['6', '7'])
})

test('a day given to --until is included, and a time is not', async () => {
  await affix.sql(`insert into affix.events (type, actor, data, created_at)
    select 'upload.expired', time, '{}', time::timestamptz
    from unnest(array['2020-02-29 23:59Z', '2020-03-01 00:00Z', '2020-03-31 23:59Z', '2020-04-01 00:00Z']) time`)
  const actors = async (...flags: string[]) => linesOf(await audit(...flags)).map(({ actor }) => actor)
  expect(await actors('--since', '2020-03-01', '--until', '2020-03-31')).toEqual([
    '2020-03-01 00:00Z',
    '2020-03-31 23:59Z',
  ])
  expect(await actors('--until', '2020-03-01T01:00:00+01:00')).toEqual(['2020-02-29 23:59Z'])
})

test('CSV has the mark that Excel needs, and keeps names in any script', async () => {
  const text = await audit(
    '--format',
    'csv',
    '--attachment-id',
    attachment.id,
    '--type',
    'attachment.created',
  )
  expect(text).toMatch(/^\uFEFFid,createdAt,type,.*\r\n.*\r\n$/)
  const [row] = parse(text, { bom: true, columns: true })
  expect(row).toMatchObject({
    entityId: '42',
    filename: '請求書, "März".txt',
    size: '4',
    sha256: sha256('text'),
    batchId: '',
  })
  expect(JSON.parse(row.data)).toEqual((await api.events('type=attachment.created'))[0].data)
})

test('no cell can run as a formula, whichever separator the spreadsheet splits on', async () => {
  const leading = [
    '=1+1',
    '+1',
    '-1',
    '@SUM(1)',
    '  =1',
    '\t=1',
    '\r=1',
    '\u00a0=1',
    '\u200b=1',
    '\u3000＝1',
    '＋1',
    '－1',
    '＠A',
    '"=1"',
  ]
  const inner = ['a;=1', 'a; "+1', 'a\t=1', 'a\n=1', 'a,=1']
  const harmless = ['INV-2026-001', 'ann@example.com', 'a = b; c', 'two\nlines']
  await affix.sql(
    `insert into affix.events (type, actor, request_id, entity_type, entity_id, data)
    select 'upload.expired', text, text, 'formula', text, jsonb_build_object('filename', text) from unnest($1::text[]) text`,
    [[...leading, ...inner, ...harmless]],
  )
  const text = await audit('--format', 'csv', '--entity-type', 'formula')
  const rows = parse(text, { bom: true, columns: true })
  expect(rows.map((row) => row.actor.replaceAll("'", ''))).toEqual([...leading, ...inner, ...harmless])
  expect(rows.slice(-harmless.length).map((row) => row.filename)).toEqual(harmless)
  const cells = [...rows.flatMap(Object.values), ...text.split(/[;\t\r\n]/)]
  expect(cells.filter((cell) => /^[\s\u200b"]*[=+\-@]/.test(cell.normalize('NFKC')))).toEqual([])
})

test.each([
  [['--since', 'last week'], 'such as 2026-03-01'],
  [['--since', '2026-02-01', '--until', '2026-01-01'], '--until must come after --since'],
  [['--entity-id', ''], 'Expected an id'],
  [['--type', 'created'], 'attachment.created'],
])('%j exports nothing and says why', async (flags, message) => {
  expect(await affix.run('audit', ...flags)).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining(message),
  })
})

test('a trail larger than the heap streams whole and in order, and a reader may leave early', async () => {
  await affix.sql(`insert into affix.events (type, actor, entity_type, data)
    select 'upload.expired', n, 'many', jsonb_build_object('filename', repeat('x', 2000)) from generate_series(1, ${MANY}) n`)
  const args = ['audit', '--database-url', affix.databaseUrl, '--entity-type', 'many']
  const piped = (reader: string) =>
    runAffix(args, {
      wrap: ['bash', '-c', `set -o pipefail; "$@" | ${reader}`, 'bash'],
      env: { NODE_OPTIONS: '--max-old-space-size=64' },
    })
  const actors = Array.from({ length: MANY }, (_, n) => `${n + 1}\n`).join('')
  expect(await piped(`cut -d '"' -f 16`)).toEqual({ code: 0, stdout: actors, stderr: '' })
  expect(await piped('head -c 6')).toEqual({ code: 0, stdout: '{"id":', stderr: '' })
})
