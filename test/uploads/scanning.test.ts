import { once } from 'node:events'
import { type AddressInfo, createServer, type Socket } from 'node:net'
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { pino } from 'pino'
import { beforeAll, describe, expect, test } from 'vitest'
import { parseClamdAddress } from '../../src/config/clamd.js'
import { Clamd } from '../../src/uploads/finishing/scanning/clamd.js'
import { type Affix, runAffix, startAffix } from '../support/affix.js'
import { MARKER, SIGNATURE, startClamd } from '../support/clamd.js'
import { bytes, MiB, pieces, storedFor } from '../support/files.js'
import { type Client, client, eventually, outcome, succeeded } from '../support/http.js'
import { scrape } from '../support/metrics.js'
import { has, stores } from '../support/parts.js'
import { onCleanup } from '../support/processes.js'
import { BYTES, idOf, tus, tusUpload } from '../support/tus.js'

/** The marker lies across the middle, where the doors below cut a file in two. */
function infected(size: number, at = size / 2 - 10) {
  const file = bytes(size)
  file.write(MARKER, at)
  return file
}

async function sendChunks(api: Client, file: Buffer, start: object) {
  const { id } = succeeded(
    await api.post('/v1/uploads', { filename: 'a.bin', size: file.length, ...start }),
  ).body
  for (const [n, body] of pieces(file, file.length / 2).entries())
    succeeded(await api.call('PUT', `/v1/uploads/${id}/chunks/${n}`, { body }))
  return id
}

/** Each gives the answer that ends the upload. */
const doors = {
  async tus(api: Client, entityId: string, file: Buffer) {
    const [url, half] = [await tus(api).create(`case/${entityId}`, file.length), file.length / 2]
    await tus(api).patch(url, 0, file.subarray(0, half))
    return tus(api).patch(url, half, file.subarray(half))
  },
  async concatenation(api: Client, entityId: string, file: Buffer) {
    const urls = []
    for (const part of pieces(file, file.length / 2)) {
      const headers = { ...BYTES, 'Upload-Concat': 'partial', 'Upload-Length': part.length }
      urls.push(succeeded(await tus(api).post(null, headers, part)).headers.location)
    }
    return tus(api).post(`case/${entityId}`, { 'Upload-Concat': `final;${urls.join(' ')}` })
  },
  async chunks(api: Client, entityId: string, file: Buffer) {
    return api.post(`/v1/uploads/${await sendChunks(api, file, { entityType: 'case', entityId })}/complete`)
  },
  async 'logic-apps'(api: Client, entityId: string, file: Buffer) {
    const start = { 'x-ms-transfer-mode': 'chunked', 'x-ms-content-length': file.length }
    const { headers } = await api.call('POST', `/v1/entities/case/${entityId}/attachments?filename=a.bin`, {
      headers: start,
    })
    return api.call('PATCH', headers.location, {
      headers: { 'Content-Range': `bytes=0-${file.length - 1}/${file.length}` },
      body: file,
    })
  },
  raw: (api: Client, entityId: string, body: Buffer) =>
    api.call('POST', `/v1/entities/case/${entityId}/attachments?filename=a.bin`, { body }),
  base64: (api: Client, entityId: string, file: Buffer) =>
    api.post(`/v1/entities/case/${entityId}/attachments`, {
      filename: 'a.bin',
      contentBase64: file.toString('base64'),
    }),
  async batch(api: Client, entityId: string, file: Buffer) {
    const batch = (await api.post('/v1/batches', { entityType: 'case', entityId, fields: ['jar'] })).body.id
    await sendChunks(api, file, { batch, field: 'jar' })
    return api.post(`/v1/batches/${batch}/complete`)
  },
}

const lastUpload = async (api: Client, entityId: string) =>
  (await api.get(`/v1/uploads?entityType=case&entityId=${entityId}`)).body.items[0]

function scannerAt(address: string) {
  const options = { address: parseClamdAddress(address), maxSize: 2047 * MiB, log: pino({ level: 'silent' }) }
  return new Clamd({ ...options, onScan: () => {} })
}

describe.skipIf(!has('clamd'))('scanning', () => {
  // The limits in the clamd.conf that Debian ships, which leaves AlertExceedsMax off.
  let debian: Awaited<ReturnType<typeof startClamd>>
  beforeAll(async () => {
    debian = await startClamd(['MaxFileSize 25M', 'StreamMaxLength 25M'])
  })

  describe.each(stores)('on %s', (store) => {
    let affix: Affix
    let api: Client
    beforeAll(async () => {
      affix = await startAffix({
        store,
        flags: ['--clamd', store === 'disk' ? debian.socket : debian.address],
      })
      api = client(affix)
    })

    test.each(Object.entries(doors))(
      'by %s a clean file is attached and an infected one is not',
      async (name, send) => {
        const clean = bytes(200_000, name)
        succeeded(await send(api, `clean-${name}`, clean))
        expect((await api.download((await api.list(`case/clean-${name}`))[0].id)).equals(clean)).toBe(true)

        expect(outcome(await send(api, name, infected(200_000)))).toEqual([422, 'file_infected'])
        const upload = await lastUpload(api, name)
        const error = { code: 'file_infected', detail: expect.stringContaining(SIGNATURE) }
        expect(upload).toMatchObject({ state: 'rejected', attachmentId: null, error })
        expect(await api.events(`entityId=${name}`)).toMatchObject([
          { type: 'upload.rejected', data: { error } },
        ])
        expect([await api.list(`case/${name}`), await storedFor(affix, upload.id)]).toEqual([[], []])
      },
    )

    test('an infected file with no entity never reaches onSuccess, and cannot be linked', async () => {
      await expect(tusUpload(api, null, infected(1000))).rejects.toThrow('file_infected')
      const [{ id }] = (await api.get('/v1/uploads?state=rejected')).body.items
      expect(outcome(await api.post('/v1/entities/case/late/attachments', { uploadId: id }))).toEqual([
        410,
        'upload_rejected',
      ])
    })

    test('an empty file is clean, and so are more files at once than clamd has threads', async () => {
      expect((await api.attach('case/empty', '')).size).toBe(0)
      await Promise.all(Array.from({ length: 24 }, (_, n) => api.attach('case/many', bytes(1000, n))))
      expect(await api.list('case/many')).toHaveLength(24)
    })
  })

  test('a file at the default limit is scanned to its last byte, and a longer one is rejected', async () => {
    const affix = await startAffix({ flags: ['--clamd', debian.address] })
    const api = client(affix)
    expect(outcome(await doors.raw(api, 'at', infected(25 * MiB, 25 * MiB - MARKER.length)))).toEqual([
      422,
      'file_infected',
    ])
    expect(outcome(await doors.raw(api, 'past', bytes(25 * MiB + 1)))).toEqual([422, 'scan_limit_exceeded'])
    expect((await lastUpload(api, 'past')).error.detail).toContain('--clamd-max-size, 25 MiB')
    await eventually(() => affix.logs().includes('AlertExceedsMax yes'))
    expect(await scrape(api)).toMatchObject({
      'affix_scans_total{outcome="infected"}': 1,
      'affix_scans_total{outcome="too-large"}': 1,
      'affix_scans_total{outcome="clean"}': 0,
    })
  })

  test('a file that clamd would pass unread is not attached', async () => {
    const lax = await startClamd(['MaxFileSize 1M'])
    const file = infected(2 * MiB)
    expect(await scannerAt(lax.address).scan(async () => Readable.from([file]), file.length)).toEqual({
      outcome: 'clean',
    })
    const api = client(await startAffix({ flags: ['--clamd', lax.address, '--clamd-max-size', '1M'] }))
    expect(outcome(await doors.tus(api, '1', file))).toEqual([422, 'scan_limit_exceeded'])
    expect(await api.list('case/1')).toEqual([])
  })

  test("clamd's own limits reject a file as too large, by name", async () => {
    const strict = await startClamd(['AlertExceedsMax yes', 'MaxFileSize 1M', 'StreamMaxLength 3M'])
    const affix = await startAffix({ flags: ['--clamd', `tcp://${strict.address}`] })
    const files = [
      ['MaxFileSize', bytes(2 * MiB)],
      ['MaxFileSize', gzipSync(Buffer.concat([Buffer.alloc(2 * MiB), Buffer.from(MARKER)]))],
      ['StreamMaxLength', bytes(20 * MiB)],
    ] as const
    for (const [limit, file] of files) {
      const { body } = await doors.raw(client(affix), '1', file)
      expect(body).toMatchObject({ code: 'scan_limit_exceeded', detail: expect.stringContaining(limit) })
    }
    expect(affix.logs()).not.toContain('AlertExceedsMax')
  })

  test('while clamd is down nothing is attached, and once it is back the sweep gives each file its verdict', async () => {
    const clamd = await startClamd()
    await clamd.stop()
    const affix = await startAffix({ flags: ['--clamd', clamd.address, '--sweep-interval', '1s'] })
    const api = client(affix)
    const file = bytes(2000)
    for (const [name, send] of Object.entries(doors)) {
      expect([name, ...outcome(await send(api, name, file))]).toEqual([name, 503, 'scanner_unavailable'])
      const state = ['raw', 'base64'].includes(name) ? 'terminated' : 'received'
      expect(await lastUpload(api, name)).toMatchObject({ state, error: { code: 'scanner_unavailable' } })
    }
    await doors.tus(api, 'infected', infected(2000))
    expect((await tus(api).head(`/files/${(await lastUpload(api, 'tus')).id}`)).status).toBe(423)
    expect(affix.logs()).toContain('clamd is not answering')
    const bare = await runAffix(['sweep', '--data-dir', affix.dataDir, '--database-url', affix.databaseUrl])
    expect(bare).toMatchObject({ code: 1, stderr: expect.stringContaining('attached unscanned') })
    expect((await api.get('/v1/attachments')).body.items).toEqual([])

    await clamd.start()
    for (const name of ['tus', 'concatenation', 'chunks', 'logic-apps']) {
      const attachment = await eventually(async () => (await api.list(`case/${name}`))[0])
      expect((await api.download(attachment.id)).equals(file)).toBe(true)
      expect((await lastUpload(api, name)).error).toBeNull()
    }
    await eventually(async () => (await lastUpload(api, 'infected')).error.code === 'file_infected')
    const [{ id }] = await affix.sql('select id from affix.batches')
    succeeded(await api.post(`/v1/batches/${id}/complete`))
    expect(await api.list('case/batch')).toHaveLength(1)
  })

  test('a clamd that hangs does not hold up a stop, and the file is attached after the restart', async () => {
    const clamd = await startClamd()
    const affix = await startAffix({ flags: ['--clamd', clamd.address] })
    const api = client(affix)
    clamd.signal('SIGSTOP')
    const url = await tus(api).create('case/1', 4)
    const answer = tus(api).patch(url, 0, 'text')
    await eventually(async () => (await api.upload(idOf(url))).state === 'received')
    expect((await affix.stop()).stderr).not.toContain('still running')
    expect(outcome(await answer)).toEqual([503, 'scanner_unavailable'])
    clamd.signal('SIGCONT')
    await affix.restart()
    expect(await api.download((await tus(api).head(url)).headers['attachment-id'])).toEqual(
      Buffer.from('text'),
    )
  })

  test('an empty piece does not end the stream, and a failed read is not blamed on the scanner', async () => {
    const scanner = scannerAt(debian.socket)
    const pieces = [Buffer.from('a'), Buffer.alloc(0), Buffer.from(MARKER)]
    expect((await scanner.scan(async () => Readable.from(pieces), 99)).outcome).toBe('infected')
    async function* failing() {
      yield Buffer.from('a')
      throw new Error('the disk failed')
    }
    await expect(scanner.scan(async () => Readable.from(failing()), 99)).rejects.toThrow('the disk failed')
  })
})

describe('a scanner that misbehaves', () => {
  async function fake(onConnection: (socket: Socket) => void) {
    const server = createServer((socket) => onConnection(socket.on('error', () => {}))).listen(0, '127.0.0.1')
    await once(server, 'listening')
    onCleanup(() => server.close())
    return scannerAt(`127.0.0.1:${(server.address() as AddressInfo).port}`)
  }
  function largeFile() {
    const piece = Buffer.alloc(MiB)
    const file = { read: 0, open: async () => Readable.from(all(), { objectMode: false }) }
    function* all() {
      for (file.read = 0; file.read < 1000; file.read++) yield piece
    }
    return file
  }

  test.each(['stream: OK\0', 'stream: Out of memory ERROR\0', 'HTTP/1.1 400 Bad Request\r\n\r\n', ''])(
    'gives no verdict with the early reply %j',
    async (reply) => {
      const scanner = await fake((socket) => socket.resume().end(reply))
      await expect(scanner.scan(largeFile().open, 1000 * MiB)).rejects.toMatchObject({
        code: 'scanner_unavailable',
      })
    },
  )

  test('is sent no more than it takes', async () => {
    const sockets: Socket[] = []
    const scanner = await fake((socket) => sockets.push(socket))
    const file = largeFile()
    const verdict = scanner.scan(file.open, 1000 * MiB)
    await eventually(() => file.read > 0 && sockets[0])
    await sleep(500)
    expect(file.read).toBeLessThan(64)
    sockets[0].end('stream: Bad FOUND\0').resume()
    expect((await verdict).outcome).toBe('infected')
  })
})

test('--clamd takes an address as people write it', () => {
  const tcp = { host: 'clamav', port: 3310 }
  for (const text of ['clamav', 'clamav:3310', 'tcp://clamav:3310/'])
    expect(parseClamdAddress(text)).toEqual(tcp)
  expect(parseClamdAddress('[::1]:3311')).toEqual({ host: '::1', port: 3311 })
  for (const text of ['/run/clamd.ctl', 'unix:/run/clamd.ctl', 'unix:///run/clamd.ctl'])
    expect(parseClamdAddress(text)).toEqual({ path: '/run/clamd.ctl' })
  for (const text of ['http://clamav:3310', 'clamav:port', 'run/clamd.ctl', '3310'])
    expect(() => parseClamdAddress(text), text).toThrow('expected HOST:PORT')
})
