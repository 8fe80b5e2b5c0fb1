import { rmSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { crc32, gzipSync } from 'node:zlib'
import contentDisposition from 'content-disposition'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, digest, pdf, sha256 } from '../support/files.js'
import { client, outcome } from '../support/http.js'
import { stores } from '../support/parts.js'
import { idOf, tus } from '../support/tus.js'

describe.each(stores)('a download, on %s', async (store) => {
  const api = client(await startAffix({ store }))
  const file = pdf(700_000)
  const { id, createdAt } = await api.attach('a/1', file, { filename: 'scan.pdf' })
  const get = (headers, method = 'GET') => api.call(method, `/v1/attachments/${id}/content`, { headers })
  const etag = `"${sha256(file)}"`

  test('carries the bytes, their digest and their name; HEAD the same with no bytes', async () => {
    const headers = {
      etag,
      'repr-digest': `sha-256=:${digest('sha256', file, 'base64')}:`,
      'content-type': 'application/pdf',
      'content-length': '700000',
      'content-disposition': 'attachment; filename="scan.pdf"',
      'accept-ranges': 'bytes',
    }
    const answer = await get()
    expect([answer.bytes.equals(file), answer.headers]).toMatchObject([true, headers])
    expect(await get({}, 'HEAD')).toMatchObject({ status: 200, headers, bytes: Buffer.alloc(0) })
  })

  test.each([
    ['bytes=0-0', 0, 1],
    ['bytes=300000-', 300_000, 700_000],
    ['bytes=-10', 699_990, 700_000],
    ['bytes=-900000', 0, 700_000],
    ['bytes=699990-999999', 699_990, 700_000],
  ])('of %s gives those bytes', async (range, start, end) => {
    const answer = await get({ Range: range, 'If-Range': etag })
    expect([answer.status, answer.headers['content-range']]).toEqual([
      206,
      `bytes ${start}-${end - 1}/700000`,
    ])
    expect(answer.bytes.equals(file.subarray(start, end))).toBe(true)
  })

  test.each([
    [{ Range: 'bytes=700000-' }, 416],
    [{ Range: 'lines=1-2' }, 200],
    [{ Range: 'bytes=0-1,5-6' }, 200],
    [{ Range: 'bytes=0-1', 'If-Range': '"other"' }, 200],
    [{ 'If-None-Match': `"other", W/${etag}` }, 304],
    [{ 'If-None-Match': '"other"' }, 200],
    [{ 'If-Modified-Since': new Date(createdAt).toUTCString() }, 304],
    [{ 'If-Match': etag }, 200],
    [{ 'If-Match': '"other"' }, 412],
    [{ 'If-Unmodified-Since': 'Mon, 01 Jan 2001 00:00:00 GMT' }, 412],
  ])('with %o is a %d', async (headers, status) => {
    const answer = await get(headers)
    expect([answer.status, answer.bytes.equals(file)]).toEqual([status, status === 200])
    if (status === 416) expect(answer.headers['content-range']).toBe('bytes */700000')
  })
})

const affix = await startAffix()
const api = client(affix)
const served = async ({ id }, query = '') => (await api.get(`/v1/attachments/${id}/content${query}`)).headers

test.each([
  'Rechnung März.pdf',
  '請求書 🧾.pdf',
  'a"; filename="evil.exe',
  "100% o'clock (1)*.txt",
  '℀ %41.txt',
])('the name %s comes back whole in an ASCII header', async (filename) => {
  const header = (await served(await api.attach('a/names', 'x', { filename })))['content-disposition']
  expect(header).toMatch(/^attachment; [\x20-\x7e]+$/)
  expect(contentDisposition.parse(header).parameters.filename).toBe(filename)
})

test.each([
  ['<!DOCTYPE html><script>alert(1)</script>', 'page.png', 'text/html'],
  ['<?xml version="1.0"?>\n<!-- logo -->\n<svg onload="alert(1)"/>', 'logo.txt', 'image/svg+xml'],
  ['alert(1)', 'run.js', 'text/javascript'],
])('%s is never served so that it could run', async (text, filename, contentType) => {
  const attachment = await api.attach('a/active', text, { filename })
  expect(attachment.contentType).toBe(contentType)
  expect(await served(attachment, '?inline=true')).toMatchObject({
    'content-type': 'application/octet-stream',
    'content-disposition': expect.stringMatching(/^attachment/),
    'content-security-policy': "default-src 'none'; sandbox",
    'x-content-type-options': 'nosniff',
  })
})

/** A stored zip entry. These alone make an archive that has lost its central directory. */
function zipEntry(name, data) {
  const head = Buffer.alloc(30)
  head.write('504b03041400', 'hex')
  head.writeUInt32LE(crc32(data), 14)
  head.writeUInt32LE(data.length, 18)
  head.writeUInt32LE(data.length, 22)
  head.writeUInt16LE(name.length, 26)
  return Buffer.concat([head, Buffer.from(name), Buffer.from(data)])
}

function tiffWithIndexAtEnd() {
  const file = Buffer.alloc(2_000_006)
  file.write('49492a00', 'hex')
  file.writeUInt32LE(2_000_000, 4)
  return file
}

const DOCX = 'application/vnd.openxmlformats-officedocument.wordprocessingml.document'
const GIF = Buffer.from('47494638396101000100000000', 'hex')
const picture = zipEntry('word/media/image1.png', bytes(900_000))

test.each([
  ['a PDF under another name', pdf(9000), 'photo.png', 'application/pdf'],
  ['a PDF of plain text', '%PDF-1.1\n1 0 obj\n', 'a', 'application/pdf'],
  ['noise that claims to be a PDF', bytes(9000), 'scan.pdf', 'application/octet-stream'],
  ['text that claims to be a PDF', 'Dear Sir', 'scan.pdf', 'text/plain'],
  ["a scanner's TIFF", tiffWithIndexAtEnd(), 'scan', 'image/tiff'],
  [
    'a document whose types come last',
    Buffer.concat([picture, zipEntry('[Content_Types].xml', `<T ContentType="${DOCX}.main+xml"/>`)]),
    'a',
    DOCX,
  ],
  ['a zip that is cut short', picture.subarray(0, 5000), 'a.docx', 'application/zip'],
  ['a compressed log', gzipSync('log'), 'a.log', 'application/gzip'],
  [
    'an old Excel file',
    Buffer.from('d0cf11e0a1b11ae100000000', 'hex'),
    'Book.XLS',
    'application/vnd.ms-excel',
  ],
  ['a CSV in UTF-16', Buffer.from('\ufeffid;name\r\n1;Köln\r\n', 'utf16le'), 'export.csv', 'text/csv'],
  ['a CSV that starts like a bitmap', 'BMW;2026;1\n', 'cars.csv', 'text/csv'],
  ['a Latin-1 log', Buffer.from('Größe\t5\n', 'latin1'), 'x', 'text/plain'],
  ['an XML invoice', '\ufeff<?xml version="1.0"?><Invoice/>', 'x', 'application/xml'],
  ['JSON', '{"a":1}', 'a.json', 'application/json'],
  ['a picture', GIF, 'a.pdf', 'image/gif'],
])('the type of %s is detected', async (_, body, filename, contentType) => {
  expect((await api.attach('a/types', body, { filename })).contentType).toBe(contentType)
})

test('only a raster image is shown inline', async () => {
  expect((await served(await api.attach('a/1', GIF), '?inline=true'))['content-disposition']).toMatch(
    /^inline/,
  )
  expect((await served(await api.attach('a/1', pdf(99)), '?inline=true'))['content-disposition']).toMatch(
    /^attachment/,
  )
})

test('a file that was removed or cut short on disk is an error, never a short or padded file', async () => {
  const pathOf = (uploadId) => join(affix.dataDir, 'files', uploadId)
  const [gone, short] = [await api.attach('a/lost', bytes(100, 1)), await api.attach('a/lost', bytes(100, 2))]
  rmSync(pathOf(gone.uploadId))
  truncateSync(pathOf(short.uploadId), 50)
  for (const { id } of [gone, short])
    expect(outcome(await api.get(`/v1/attachments/${id}/content`))).toEqual([500, 'file_missing'])
  expect(await api.events('entityId=lost&type=attachment.downloaded')).toEqual([])

  const resent = await api.attach('a/lost', bytes(100, 1))
  expect(await api.download(resent.id)).toEqual(bytes(100, 1))
  expect(await api.attach('a/lost', bytes(100, 1))).toEqual(resent)

  const url = await tus(api).create('a/lost', 6)
  await tus(api).patch(url, 0, 'abc')
  truncateSync(pathOf(idOf(url)), 1)
  expect(outcome(await tus(api).patch(url, 3, 'def'))).toEqual([500, 'file_missing'])
})
