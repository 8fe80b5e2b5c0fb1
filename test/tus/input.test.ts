import { expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { digest, sha256 } from '../support/files.js'
import { client, outcome, succeeded } from '../support/http.js'
import { BYTES, metadata, tus } from '../support/tus.js'

const affix = await startAffix()
const api = client(affix)
const t = tus(api)
const FILE = 'hello tus'
const GUID = '3f2504e0-4f89-11d3-9a0c-0305e82c3301'
let count = 0

const send = (path, headers) =>
  t.call('POST', path, { ...BYTES, 'Upload-Length': FILE.length, ...headers }, FILE)
const attached = async (answer) =>
  (await api.get(`/v1/attachments/${succeeded(answer).headers['attachment-id']}`)).body
const ownEntity = () => `/files?entityType=case&entityId=${++count}`
const uploadCount = async () => (await affix.sql('select count(*)::int from affix.uploads'))[0].count

test.each([
  [
    { Entity_Type: ' Invoice ', 'ENTITY-ID': ' Ab-1 ' },
    { entityType: 'invoice', entityId: 'Ab-1', metadata: {} },
  ],
  [{ entityType: 'asset', entityId: `{${GUID.toUpperCase()}}` }, { entityId: GUID }],
  [
    { entityType: '請求書', entityId: 'RE 2026/17 №ü' },
    { entityType: '請求書', entityId: 'RE 2026/17 №ü' },
  ],
])('the entity in %o is taken as people write it, and found again', async (pairs, expected) => {
  const attachment = await attached(await send('/files', metadata(pairs)))
  expect(attachment).toMatchObject(expected)
  const [type, id] = Object.values(pairs).map(encodeURIComponent)
  expect(await api.list(`${type}/${id}`)).toEqual([attachment])
  expect(await api.list(`${type}/${id.replaceAll('%2F', '/')}`)).toEqual([attachment])
})

test.each([
  [{ filename: 'C:\\scans\\2026/Ma\u0308rz\t\0.pdf' }, { filename: 'März.pdf' }],
  [{ name: '請求書 🧾.pdf' }, { filename: '請求書 🧾.pdf', metadata: {} }],
  [{ filename: 'invoice\u202efdp.exe' }, { filename: 'invoicefdp.exe' }],
  [{ filename: '../..' }, { filename: null }],
  [{ filename: '𠮷'.repeat(255) }, { filename: '𠮷'.repeat(255) }],
  [
    { filename: 'undefined', field: 'null', sha256: 'null', MD5: '' },
    { filename: null, field: null, metadata: {} },
  ],
  [
    { File_Name: 'a.csv', FIELD: 'contract' },
    { filename: 'a.csv', contentType: 'text/csv', field: 'contract', version: 1 },
  ],
  [
    { name: 'a.txt', filename: 'a.txt', type: 'text/plain', filetype: 'text/plain', relativePath: 'null' },
    { filename: 'a.txt', metadata: { relativePath: 'null' } },
  ],
  [
    { filename: 'a.txt', name: 'March', type: 'invoice' },
    { filename: 'a.txt', metadata: { name: 'March', type: 'invoice' } },
  ],
  [{ note: 'x'.repeat(8188) }, { metadata: { note: 'x'.repeat(8188) } }],
])('the metadata in case %# gives the expected attachment', async (pairs, expected) => {
  const attachment = await attached(await send(ownEntity(), metadata(pairs)))
  expect(Object.fromEntries(Object.keys(expected).map((key) => [key, attachment[key]]))).toEqual(expected)
})

test.each([
  ['a space after a comma', 'a MQ==, b Mg==', { a: '1', b: '2' }],
  ['unpadded and URL-safe base64', 'a MQ,b Pz8_', { a: '1', b: '???' }],
  ['an empty header', '', {}],
  ['keys with no value, and a trailing comma', 'a,b ,', { a: '', b: '' }],
  ['Latin-1 from btoa()', `city ${btoa('Köln')}`, { city: 'Köln' }],
  ['a key named __proto__', '__proto__ MQ==', JSON.parse('{"__proto__":"1"}')],
])('Upload-Metadata with %s is read', async (_, header, expected) => {
  const attachment = await attached(await send(ownEntity(), { 'Upload-Metadata': header }))
  expect(Object.entries(attachment.metadata)).toEqual(Object.entries(expected))
})

test.each(['sha256', 'sha512', 'sha1', 'md5'])('%s is enforced, in hex or base64', async (algorithm) => {
  const base64 = digest(algorithm, FILE, 'base64')
  const hex = digest(algorithm, FILE)
  for (const value of [
    hex,
    `${hex.toUpperCase()}\n`,
    hex.match(/../g).join('-'),
    base64,
    base64.replace(/=+$/, ''),
  ]) {
    expect((await attached(await send(ownEntity(), metadata({ [algorithm]: value })))).sha256).toBe(
      sha256(FILE),
    )
  }
  expect(outcome(await send(ownEntity(), metadata({ [algorithm]: digest(algorithm, 'x') })))).toEqual([
    460,
    'digest_mismatch',
  ])
})

test('Repr-Digest is enforced', async () => {
  const header = (text) => ({
    'Repr-Digest': `unixsum=:AAAA:, sha-256=:${digest('sha256', text, 'base64')}:`,
  })
  expect((await send(ownEntity(), header(FILE))).status).toBe(201)
  expect(outcome(await send(ownEntity(), header('x')))).toEqual([460, 'digest_mismatch'])
})

test('an entity in both the endpoint and the metadata is fine if they agree', async () => {
  const answer = await send(
    `/files?entityType=Asset&entityId=${GUID}&api-version=1`,
    metadata({ entityType: 'asset', entityId: `{${GUID}}` }),
  )
  expect(await attached(answer)).toMatchObject({ entityType: 'asset', entityId: GUID })
})

test('an upload with no entity is verified and kept', async () => {
  const { headers } = await send('/files', metadata({ entityType: 'null', entityId: 'undefined' }))
  const [upload] = (await api.get('/v1/uploads?linked=false&state=verified')).body.items
  expect(headers.location).toContain(upload.id)
  expect(upload).toMatchObject({ sha256: sha256(FILE), attachmentId: null, expiresAt: null })
})

const E = '/files?entityType=invoice&entityId=1'
test.each([
  ['/files?entityType=invoice', {}, 'invalid_entity', /entityId is missing/],
  ['/files', metadata({ entityId: '1' }), 'invalid_entity', /entityType is missing/],
  ['/files?entityType=invoice&entityId=undefined', {}, 'invalid_entity', /entityId is missing/],
  [E, metadata({ entityType: 'invoice', entityId: '2' }), 'invalid_entity', /invoice\/1 and invoice\/2/],
  [`${E}&entity_id=2`, {}, 'invalid_metadata', /entityId is given twice/],
  ['/files?field=contract', {}, 'invalid_entity', /field is given but no entity/],
  ['/files?entityType=a%2Fb&entityId=1', {}, 'invalid_entity', /"a\/b"/],
  ['/files?entityType=a&entityId=1%002', {}, 'invalid_request', /control character/],
  ['/files?entityType=a&entityId=M%FCller', {}, 'invalid_request', /UTF-8/],
  [`/files?entityType=a&entityId=${'1'.repeat(256)}`, {}, 'limit_exceeded', /entity id .* limit is 255/],
  [E, metadata({ filename: 'x'.repeat(256) }), 'limit_exceeded', /file name .* limit is 255/],
  [E, metadata({ note: 'x'.repeat(8189) }), 'limit_exceeded', /metadata .* 8 KiB/],
  [E, metadata({ note: 'x'.repeat(400_000) }), 'limit_exceeded', /metadata to 8 KiB/],
  [E, metadata({ note: 'a\0b' }), 'invalid_metadata', /"note" holds a NUL/],
  [E, { 'Upload-Metadata': 'filename scan.pdf' }, 'invalid_metadata', /"filename" .* not base64/],
  [E, { 'Upload-Metadata': 'a MQ==,a Mg==' }, 'invalid_metadata', /"a" twice/],
  [E, metadata({ sha256: 'abc' }), 'invalid_digest', /sha256 .* 64 hex digits/],
  [E, metadata({ sha256: digest('md5', FILE) }), 'invalid_digest', /sha256/],
  [E, { 'Repr-Digest': 'sha-3=:AAAA:' }, 'invalid_digest', /no digest that Affix can check/],
  [`${E}&batch=7`, {}, 'invalid_request', /batch "7"/],
])(
  'bad creation %# is a 400 that names the cause, and stores nothing',
  async (path, headers, code, detail) => {
    const before = await uploadCount()
    const answer = await send(path, headers)
    expect(answer.headers['content-type']).toBe('application/problem+json; charset=utf-8')
    expect(answer.body).toMatchObject({ status: 400, code, detail: expect.stringMatching(detail) })
    expect(await uploadCount()).toBe(before)
  },
)

test('the longest entity and field, in the widest characters, are stored', async () => {
  const wide = (length, from) => String.fromCodePoint(...Array.from({ length }, (_, n) => from + n * 97))
  const pairs = { entityType: wide(128, 0x20000), entityId: wide(255, 0x21001), field: wide(128, 0x22002) }
  expect(await attached(await send('/files', metadata(pairs)))).toMatchObject(pairs)
})

test('a subject with 10,000 unfinished uploads is refused another, until one ends', async () => {
  const server = await startAffix({ flags: ['--api-key', 'erp:one', '--api-key', 'crm:two'] })
  const erp = tus(client(server, 'one'))
  const url = await erp.create('a/1', 5)
  await server.sql(`
    insert into affix.uploads (id, state, protocol, auto_finish, metadata, digests, store, owner, created_by, expires_at)
    select gen_random_uuid(), state, protocol, auto_finish, metadata, digests, store, owner, created_by, expires_at
    from affix.uploads, generate_series(1, 9997)`)
  const answers = await Promise.all(Array.from({ length: 5 }, () => erp.post('a/1', { 'Upload-Length': 5 })))
  expect(answers.map(({ status }) => status).sort()).toEqual([201, 201, 429, 429, 429])
  expect(answers.find(({ status }) => status === 429).body.detail).toMatch(/erp .* 10,000 unfinished/)
  expect((await tus(client(server, 'two')).post('a/1', { 'Upload-Length': 5 })).status).toBe(201)
  await erp.patch(url, 0, 'hello')
  expect((await erp.post('a/1', { 'Upload-Length': 5 })).status).toBe(201)
})
