import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, digest, MiB, sha256 } from '../support/files.js'
import { client, outcome, succeeded } from '../support/http.js'
import { has, pathOf, stores } from '../support/parts.js'
import { startProcess, tempDir } from '../support/processes.js'
import { BYTES, metadata, tus } from '../support/tus.js'

function checksum(algorithm, data) {
  const crc = Buffer.alloc(4)
  crc.writeUInt32BE(crc32(data))
  return `${algorithm} ${algorithm === 'crc32' ? crc.toString('base64') : digest(algorithm, data, 'base64')}`
}

const TUSPY = `
import sys
from tusclient.client import TusClient
endpoint, path, checksums, name = sys.argv[1:]
TusClient(endpoint).uploader(
    path, chunk_size=300000, upload_checksum=checksums == "true", metadata={"filename": name} if name else None
).upload()`

describe.each(stores)('checksums, on %s', async (store) => {
  const api = client(await startAffix({ store }))
  const t = tus(api)

  const inHeader = (url, offset, body, value) => t.patch(url, offset, body, { 'Upload-Checksum': value })
  function inTrailer(url, offset, body, value, headers = { Trailer: 'Upload-Checksum' }) {
    const { request, answer } = t.openPatch(url, offset, { 'Transfer-Encoding': 'chunked', ...headers })
    request.write(body)
    if (value) request.addTrailers({ 'Upload-Checksum': value })
    request.end()
    return answer
  }

  describe.each([
    ['header', inHeader],
    ['trailer', inTrailer],
  ])('in a %s', (place, patch) => {
    test.each(['sha1', 'sha256', 'sha512', 'md5', 'crc32'])(
      'a chunk that fails its %s is 460 and leaves no trace',
      async (algorithm) => {
        const file = bytes(30_000, algorithm)
        const [first, second] = [file.subarray(0, 10_000), file.subarray(10_000)]
        const url = await t.create(`${place}/${algorithm}`, file.length, metadata({ sha256: sha256(file) }))
        expect((await patch(url, 0, first, checksum(algorithm, first))).status).toBe(204)
        const bad = await patch(url, 10_000, bytes(20_000, 'noise'), checksum(algorithm, second))
        expect(outcome(bad)).toEqual([460, 'chunk_digest_mismatch'])
        expect(await t.offset(url)).toBe(10_000)
        const { headers } = await patch(url, 10_000, second, checksum(algorithm, second))
        expect(await api.download(headers['attachment-id'])).toEqual(file)
      },
    )

    test.each(['sha1 AAAA', checksum('md5', 'abc').replace('md5', 'sha256'), 'crc32 d3JvbmcgY2hlY2tzdW0='])(
      '"%s" has the wrong length, which is a mismatch',
      async (value) => {
        const url = await t.create('a/1', 3)
        expect(outcome(await patch(url, 0, 'abc', value))).toEqual([460, 'chunk_digest_mismatch'])
        expect(await t.offset(url)).toBe(0)
      },
    )

    test.each([
      ['sha3 AAAA', 'unsupported_checksum'],
      ['sha1 !!', 'invalid_digest'],
      ['sha1', 'invalid_digest'],
    ])('"%s" is a 400, and the chunk is discarded', async (value, code) => {
      const url = await t.create('a/1', 3)
      expect(outcome(await patch(url, 0, 'abc', value))).toEqual([400, code])
      expect(await t.offset(url)).toBe(0)
    })
  })

  test("the spec's own example is accepted", async () => {
    const url = await t.create('a/example', 11)
    expect((await inHeader(url, 0, 'hello world', 'sha1 Kq5sNclPz7QV2+lfQIuc6R7oRu0=')).status).toBe(204)
  })

  test('a trailer that is announced but missing, or sent but not announced, is never taken as checked', async () => {
    const url = await t.create('a/1', 3)
    expect((await inTrailer(url, 0, 'abc', null)).body.detail).toMatch(/did not arrive/)
    expect((await inTrailer(url, 0, 'abc', checksum('md5', 'abc'), {})).body.detail).toMatch(
      /Trailer: Upload-Checksum/,
    )
    expect(await t.offset(url)).toBe(0)
  })

  test('a bad chunk too long for one commit, and longer than the final file, leaves no trace', async () => {
    const url = await t.create('a/long', null)
    expect((await inHeader(url, 0, Buffer.alloc(40 * MiB, 1), checksum('md5', 'x'))).status).toBe(460)
    const { headers } = succeeded(await t.patch(url, 0, bytes(9 * MiB), { 'Upload-Length': 9 * MiB }))
    expect((await api.download(headers['attachment-id'])).equals(bytes(9 * MiB))).toBe(true)
  })

  test('a checked chunk that is cut off is not kept', async () => {
    const url = await t.create('a/1', 6)
    const headers = {
      'Content-Length': 6,
      'Upload-Checksum': checksum('md5', 'abcdef'),
      Expect: '100-continue',
    }
    const { request, answer } = t.openPatch(url, 0, headers)
    request.on('continue', () => request.write('abc', () => request.socket.end()))
    await answer.catch(() => {})
    expect(await t.offset(url)).toBe(0)
  })

  test('the bytes of a creation are checked too', async () => {
    const headers = { ...BYTES, 'Upload-Length': 3, 'Upload-Checksum': checksum('sha1', 'abc') }
    expect(outcome(await t.post('a/creation', headers, 'abX'))).toEqual([460, 'chunk_digest_mismatch'])
    expect(await api.list('a/creation')).toEqual([])
    expect((await t.post('a/creation', headers, 'abc')).status).toBe(201)
  })

  test.skipIf(!has('tuspy')).each([
    [false, ''],
    [true, 'Prüfung.bin'],
  ])('tuspy uploads with checksums set to %s', async (checksums, name) => {
    const path = join(tempDir('tuspy'), 'file')
    writeFileSync(path, bytes(MiB))
    const endpoint = `${api.url}/files?entityType=python&entityId=${checksums}`
    const command = [pathOf('tuspy'), '-c', TUSPY, endpoint, path, String(checksums), name]
    expect(await startProcess(command, { env: { LC_ALL: 'C.UTF-8' } }).exited).toMatchObject({
      code: 0,
      stderr: '',
    })
    const [attachment] = await api.list(`python/${checksums}`)
    expect(attachment.filename).toBe(name || null)
    expect((await api.download(attachment.id)).equals(bytes(MiB))).toBe(true)
  })
})
