import { once } from 'node:events'
import { appendFileSync, createReadStream, readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { pathToFileURL } from 'node:url'
import { beforeAll, beforeEach, describe, expect, test } from 'vitest'
import { AffixClientError, upload } from '../../src/client/node.js'
import { type Affix, startAffix } from '../support/affix.js'
import { bytes, MiB, pdf, sha256 } from '../support/files.js'
import { on, type Rule, startGateway } from '../support/gateway.js'
import { type Client, client, eventually, openRequest } from '../support/http.js'
import { freePort, onCleanup, tempDir } from '../support/processes.js'

const KEY = 'a-key-for-the-client-tests-0123456789'
const KiB = 1024
const EXPIRE =
  "update affix.uploads set expires_at = now() - interval '1 day' where entity_id = $1 and state = 'receiving'"
let affix: Affix
let api: Client
let entityId = 0

beforeAll(async () => {
  affix = await startAffix({ flags: ['--api-key', KEY, '--chunk-size', '256KiB', '--max-size', '8MiB'] })
  api = client(affix, KEY)
})

beforeEach(() => {
  entityId++
  process.env.XDG_STATE_HOME = tempDir('state')
})

const to = (server: { url: string }, more = {}) => ({
  server: server.url,
  token: KEY,
  entityType: 'invoice',
  entityId,
  ...more,
})
const attached = () => api.list(`invoice/${entityId}`)
const stateFolder = () => join(process.env.XDG_STATE_HOME as string, 'affix')
const failure = (promise: Promise<unknown>) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  )
const tokenFor = async (more = {}) =>
  (await api.post('/v1/tokens', { subject: 'u', entities: ['invoice/*'], actions: ['upload'], ...more })).body
    .token

function onDisk(content: Uint8Array | string, name = 'file.bin') {
  const path = join(tempDir('files'), name)
  writeFileSync(path, content)
  return path
}

async function expectOnly(file: Uint8Array) {
  const items = await attached()
  expect(items).toHaveLength(1)
  expect(sha256(await api.download(items[0].id))).toBe(sha256(file))
}

/** Sends a 1 MiB file through a gateway with these rules, and checks that one upload of it was attached. */
async function through(rules: Rule[], options = {}) {
  const gateway = await startGateway(affix, ...rules)
  const file = bytes(MiB, entityId)
  await upload(file, to(gateway, options))
  await expectOnly(file)
  expect(gateway.of('POST').filter(({ status }) => status === 201)).toHaveLength(1)
  return gateway
}

/** Leaves an upload with two chunks stored, and gives the gateway with its record cleared. */
async function interrupted(file: string | Uint8Array, options = {}) {
  const controller = new AbortController()
  const stop = () => controller.abort(new Error('enough')) ?? ('hang' as const)
  const gateway = await startGateway(affix, on('PATCH', [3], stop))
  await expect(upload(file, to(gateway, { ...options, signal: controller.signal }))).rejects.toThrow('enough')
  gateway.seen.length = 0
  return gateway
}

describe('what is sent', () => {
  const file = pdf(300 * KiB)
  test.each<[string, () => Parameters<typeof upload>[0], string | null]>([
    ['a path', () => onDisk(file, 'Größe 請求書.pdf'), 'Größe 請求書.pdf'],
    ['a file URL', () => pathToFileURL(onDisk(file, 'a b.pdf')), 'a b.pdf'],
    ['a File', () => new File([file], 'a.pdf'), 'a.pdf'],
    ['a view into a larger buffer', () => Buffer.concat([bytes(7), file, bytes(7)]).subarray(7, -7), null],
    ['a stream of a file', () => createReadStream(onDisk(file, 'b.pdf')), 'b.pdf'],
    ['a stream of unknown length', () => Readable.from([file.subarray(0, 9), file.subarray(9)]), null],
    ['a web stream', () => new Blob([file]).stream(), null],
  ])('%s becomes an attachment with the same bytes', async (_, make, filename) => {
    const attachment = await upload(make(), to(affix))
    expect(attachment).toMatchObject({ filename, contentType: 'application/pdf', sha256: sha256(file) })
    expect(await attached()).toEqual([attachment])
    await expectOnly(file)
  })

  test('an empty file is attached', async () => {
    await upload(onDisk(''), to(affix))
    await expectOnly(Buffer.alloc(0))
  })

  test('the entity, field and metadata arrive as written, with a token that may only upload', async () => {
    const where = {
      entityId: 'A/1 &?#é',
      field: 'a&b',
      filename: 'x.txt',
      token: `Bearer ${await tokenFor()}\n`,
    }
    const metadata = { note: 'naïve, 請求', pages: 3, absent: undefined }
    expect(await upload(bytes(2 * MiB), to(affix, { ...where, metadata }))).toMatchObject({
      entityId: 'A/1 &?#é',
      field: 'a&b',
      filename: 'x.txt',
      metadata: { note: 'naïve, 請求', pages: '3' },
    })
  })

  test.each([
    [{ entityId: undefined }, 'entityId is missing'],
    [{ entityType: ' ' }, 'entityType is missing'],
    [{ server: 'files.example' }, 'is not a URL'],
    [{ token: 'a\nb' }, 'line break'],
    [{ token: async () => ({ token: 'a' }) }, 'must be a string'],
    [{ metadata: { 'a b': 1 } }, 'metadata key "a b"'],
    [{ metadata: { a: {} } }, 'must be text'],
    [{ retryForMs: Number.NaN }, 'retryForMs'],
  ])('the option %j is refused by name', async (option, words) => {
    const error = await failure(upload(bytes(9), to(affix, option)))
    expect(error).toMatchObject({ code: 'invalid_option', detail: expect.stringContaining(words) })
  })

  test('an externalId gives its attachment again with no upload, and a conflict is not retried', async () => {
    const [file, other] = [bytes(MiB + 1), bytes(MiB + 1, 'other')]
    const given = {
      externalId: 7,
      originalCreatedAt: new Date('2019-03-04T09:30Z'),
      originalCreatedBy: 'Åsa + Bo',
    }
    const first = await upload(file, to(affix, { ...given, metadata: { externalId: 'mine' } }))
    expect(first).toMatchObject({
      externalId: '7',
      originalCreatedAt: '2019-03-04T09:30:00.000Z',
      originalCreatedBy: 'Åsa + Bo',
      metadata: { externalId: 'mine' },
    })
    await api.call('DELETE', `/v1/attachments/${first.id}`)
    expect(await upload(file, to(affix, given))).toEqual({ ...first, deletedAt: expect.any(String) })
    const error = await failure(upload(other, to(affix, { ...given, onRetry: () => expect.unreachable() })))
    expect(error).toMatchObject({ status: 409, code: 'external_id_conflict' })
    expect((await api.get(`/v1/uploads?entityType=invoice&entityId=${entityId}`)).body.items).toHaveLength(1)
    for (const wrong of [
      { externalId: ' ' },
      { externalId: 2 ** 60 },
      { originalCreatedAt: new Date('soon') },
    ])
      expect((await failure(upload(file, to(affix, wrong)))).code).toBe('invalid_option')
  })

  test('a missing file, a folder and a broken stream attach nothing', async () => {
    const missing = join(tempDir(), 'none')
    async function* broken() {
      yield bytes(9)
      throw new Error('the export failed')
    }
    for (const [open, words] of [
      [() => missing, 'no such file'],
      [() => createReadStream(missing), 'no such file'],
      [() => tempDir(), 'is a folder'],
      [broken, 'the export failed'],
    ] as const) {
      const error = await failure(upload(open(), to(affix)))
      expect(error).toMatchObject({ code: 'file_unreadable', detail: expect.stringContaining(words) })
    }
    expect(await attached()).toEqual([])
  })
})

describe('the chunk size', () => {
  const over =
    (limit: number, verdict: ReturnType<Rule>): Rule =>
    ({ body }) =>
      body.length > limit ? verdict : undefined

  test("starts at the server's advice", async () => {
    expect((await through([])).chunkSizes()).toEqual(Array(4).fill(256 * KiB))
  })

  test('shrinks on a 413, and the next upload starts at what worked', async () => {
    const gateway = await through([over(100_000, { status: 413 })])
    expect(gateway.chunkSizes()).toEqual([256 * KiB, 128 * KiB, ...Array(16).fill(64 * KiB)])
    gateway.seen.length = 0
    await upload(bytes(128 * KiB), to(gateway))
    expect(gateway.chunkSizes()).toEqual([64 * KiB, 64 * KiB])
  })

  test.each<[string, ReturnType<Rule>, object]>([
    ['a reset', 'reset', {}],
    ['a 504', { status: 504 }, {}],
    ['silence', 'hang', { timeoutMs: 2000 }],
  ])('shrinks on %s', async (_, verdict, options) => {
    const gateway = await through([over(128 * KiB, verdict)], options)
    expect(gateway.chunkSizes().slice(0, 2)).toEqual([256 * KiB, 128 * KiB])
  })

  test('grows back after a reset that was chance', async () => {
    const gateway = await through([on('PATCH', [1], 'reset')])
    gateway.seen.length = 0
    await upload(bytes(512 * KiB), to(gateway))
    expect(gateway.chunkSizes()).toEqual([256 * KiB, 256 * KiB])
  })

  test('stays as it is through an outage', async () => {
    const gateway = await through([on('PATCH', [2], { status: 502 }), on('HEAD', [1], { status: 502 })])
    expect(gateway.chunkSizes()).toEqual(Array(5).fill(256 * KiB))
  })

  test('a gateway that refuses every size is named as the cause', async () => {
    const gateway = await startGateway(affix, over(0, { status: 413 }))
    const error = await failure(upload(bytes(MiB), to(gateway)))
    expect(error).toMatchObject({ status: 413, code: 'body_too_large' })
    expect(gateway.chunkSizes().at(-1)).toBe(16 * KiB)
  })

  test("a file past the server's limit is refused before any byte is sent", async () => {
    const gateway = await startGateway(affix)
    const error = await failure(upload(bytes(9 * MiB), to(gateway)))
    expect(error).toBeInstanceOf(AffixClientError)
    expect(error).toMatchObject({
      status: 413,
      code: 'file_too_large',
      detail: expect.stringContaining('8 MiB'),
    })
    expect(gateway.chunkSizes()).toEqual([])
  })
})

describe('faults', () => {
  test.each([404, 423, 429, 500, 503, 507])(
    'a %i on every kind of request never starts it over',
    async (status) => {
      const rules = [on('POST', [1], { status }), on('PATCH', [3], { status }), on('HEAD', [1], { status })]
      const gateway = await through([...rules, on('GET', [1], { status })])
      expect(gateway.accepted()).toBe(MiB)
    },
  )

  test.each([404, 500])("a gateway's %i on HEAD alone is not taken for a lost upload", async (status) => {
    const gateway = await interrupted(bytes(MiB))
    gateway.rules = [on('HEAD', [1], { status })]
    await upload(bytes(MiB), to(gateway))
    expect([gateway.of('POST').length, gateway.accepted()]).toEqual([0, MiB / 2])
    await expectOnly(bytes(MiB))
  })

  test('Retry-After is obeyed', async () => {
    const times: number[] = []
    const note = () => void times.push(performance.now())
    await through([
      on('POST', [1], { status: 429, headers: { 'Retry-After': '1' } }),
      on('POST', [1, 2], note),
    ])
    expect((times[1] as number) - (times[0] as number)).toBeGreaterThan(1000)
  })

  test('lost replies, the last one too, send nothing twice', async () => {
    expect((await through([on('PATCH', [2, 4], 'lose-reply')])).chunkSizes()).toHaveLength(4)
  })

  test('a chunk that is corrupted on its way is sent again', async () => {
    const gateway = await through([on('PATCH', [2], ({ body }) => void body.fill(0, 5, 9))])
    expect(gateway.of('PATCH').map(({ status }) => status)).toEqual([204, 460, 204, 204, 204])
  })

  test('bytes that change after they were hashed are refused for good', async () => {
    const file = bytes(MiB)
    const gateway = await startGateway(
      affix,
      on('PATCH', [1], () => void file.fill(0, MiB - 9)),
    )
    expect(await failure(upload(file, to(gateway)))).toMatchObject({ status: 460, code: 'digest_mismatch' })
    expect(gateway.chunkSizes()).toHaveLength(4)
    expect(await attached()).toEqual([])
  })

  test('a rejection whose reply was lost is still reported with its cause', async () => {
    const file = bytes(MiB)
    const rules = [on('PATCH', [1], () => void file.fill(0, MiB - 9)), on('PATCH', [4], 'lose-reply')]
    const error = await failure(upload(file, to(await startGateway(affix, ...rules))))
    expect(error.code).toBe('digest_mismatch')
  })

  test('a file that grows while it is sent is not attached in part', async () => {
    const path = onDisk(bytes(MiB))
    const gateway = await startGateway(
      affix,
      on('PATCH', [2], () => void appendFileSync(path, 'more')),
    )
    expect((await failure(upload(path, to(gateway)))).code).toBe('file_changed')
    expect(await attached()).toEqual([])
  })

  test('a verification that outlasts retryForMs is waited for', async () => {
    let release = () => {}
    const released = new Promise<void>((resolve) => {
      release = resolve
    })
    const scanner = createServer({ allowHalfOpen: true }, (socket) => {
      socket.on('error', () => {})
      socket.once('data', async (command) => {
        if (command.includes('INSTREAM')) await released
        socket.end(command.includes('PING') ? 'PONG\0' : 'stream: OK\0')
      })
    }).listen(await freePort(), '127.0.0.1')
    onCleanup(() => void scanner.close())
    await once(scanner, 'listening')
    const server = await startAffix({
      flags: ['--clamd', `127.0.0.1:${(scanner.address() as AddressInfo).port}`],
    })
    // The gateway gives up on the last chunk while the server goes on scanning.
    const gateway = await startGateway(
      server,
      on('PATCH', [1], ({ url, headers, body }) => {
        openRequest('PATCH', server.url + url, headers as Record<string, string>).request.end(body)
        const state = async () => (await client(server).upload(url.slice('/files/'.length))).state
        return eventually(async () => (await state()) === 'received').then(() => ({ status: 504 }))
      }),
    )
    const codes: string[] = []
    const onRetry = ({ code }: AffixClientError) => codes.push(code) === 2 && release()
    const attachment = await upload(bytes(MiB), to(gateway, { token: undefined, retryForMs: 1000, onRetry }))
    expect(codes).toEqual(['unexpected_answer', 'upload_verifying'])
    expect(gateway.chunkSizes()).toEqual([MiB])
    expect(sha256(await client(server).download(attachment.id))).toBe(sha256(bytes(MiB)))
  }, 120_000)

  test('a gateway that blocks PATCH is passed by method override', async () => {
    const gateway = await startGateway(affix, ({ method }) =>
      method === 'PATCH' ? { status: 405 } : undefined,
    )
    await upload(bytes(MiB), to(gateway))
    await expectOnly(bytes(MiB))
  })

  test('a server that is down, a redirect and a login page each give their cause', async () => {
    const down = { url: `http://127.0.0.1:${await freePort()}` }
    const moved = await startGateway(affix, () => ({ status: 308, headers: { Location: affix.url } }))
    const login = await startGateway(affix, () => ({ status: 200 }))
    const errorAt = (server: { url: string }) => failure(upload(bytes(9), to(server, { retryForMs: 300 })))
    expect(await errorAt(down)).toMatchObject({
      status: null,
      code: 'network_error',
      detail: `Cannot reach ${down.url}: connection refused.`,
    })
    expect((await errorAt(moved)).detail).toContain(`redirects to ${affix.url}`)
    expect((await errorAt(login)).code).toBe('unexpected_answer')
  })
})

describe('tokens', () => {
  test.each(['PATCH', 'HEAD'])('a token refused on %s is renewed, and the upload goes on', async (method) => {
    let asked = 0
    const token = () => {
      asked++
      return tokenFor()
    }
    const spoil: Rule = ({ headers }) => void Object.assign(headers, { authorization: 'Bearer spoilt' })
    const gateway = await through([on('PATCH', [2], 'lose-reply'), on(method, [1], spoil)], { token })
    expect(gateway.of(method)[0]?.status).toBe(401)
    expect([asked, gateway.accepted()]).toEqual([2, MiB])
  })

  test('a callback whose tokens are all refused is asked twice', async () => {
    let asked = 0
    const error = await failure(upload(bytes(9), to(affix, { token: () => `wrong-${asked++}` })))
    expect([error.status, error.code, asked]).toEqual([401, 'unauthorized', 2])
  })

  test('a refused token on resuming keeps the upload for a good one', async () => {
    const file = bytes(MiB)
    const gateway = await interrupted(file)
    expect((await failure(upload(file, to(gateway, { token: 'wrong' })))).code).toBe('unauthorized')
    await upload(file, to(gateway))
    expect(gateway.accepted()).toBe(MiB / 2)
  })
})

describe('resuming', () => {
  test('the same file goes on where it stopped, says so, and leaves nothing behind', async () => {
    const path = onDisk(bytes(MiB))
    const gateway = await interrupted(path)
    expect(readdirSync(stateFolder())).toHaveLength(1)
    const sent: number[] = []
    await upload(path, {
      ...to(gateway),
      onProgress: ({ phase, bytes }) => phase === 'sending' && sent.push(bytes),
    })
    expect([gateway.accepted(), sent[0], sent.at(-1)]).toEqual([MiB / 2, MiB / 2, MiB])
    expect(readdirSync(stateFolder())).toEqual([])
    await expectOnly(bytes(MiB))
  })

  test('other bytes of the same name, size and time start anew', async () => {
    const path = onDisk(bytes(MiB, 'old'))
    const { atime, mtime } = statSync(path)
    const gateway = await interrupted(path)
    writeFileSync(path, bytes(MiB, 'new'))
    utimesSync(path, atime, mtime)
    await upload(path, to(gateway))
    expect(gateway.accepted()).toBe(MiB)
    await expectOnly(bytes(MiB, 'new'))
  })

  test.each([{ entityId: 'other' }, { field: 'f' }, { filename: 'b' }, { metadata: { a: 'b' } }])(
    'the same bytes with %j start anew',
    async (change) => {
      const gateway = await interrupted(bytes(MiB))
      expect(await upload(bytes(MiB), to(gateway, change))).toMatchObject(change)
      expect(gateway.accepted()).toBe(MiB)
    },
  )

  test('an upload that expires, between two calls or within one, starts anew', async () => {
    const expire = async () => void (await affix.sql(EXPIRE, [String(entityId)]))
    const gateway = await interrupted(bytes(MiB))
    await expire()
    gateway.rules = [on('PATCH', [2], expire)]
    await upload(bytes(MiB), to(gateway))
    expect(gateway.of('POST')).toHaveLength(2)
    await expectOnly(bytes(MiB))
  })

  test('an upload that finished unseen counts only while its attachment stands', async () => {
    const gateway = await startGateway(affix)
    const finishUnseen = async (file: Buffer) => {
      gateway.rules = [on('PATCH', [1], 'lose-reply')]
      await failure(upload(file, to(gateway, { retryForMs: 0 })))
      return (await attached())[0]
    }
    const kept = await finishUnseen(bytes(9, 'kept'))
    expect(await upload(bytes(9, 'kept'), to(gateway))).toEqual(kept)
    expect(gateway.of('POST')).toHaveLength(1)
    await api.call('DELETE', `/v1/attachments/${kept.id}`)
    await api.call('DELETE', `/v1/attachments/${(await finishUnseen(bytes(9))).id}`)
    await upload(bytes(9), to(gateway))
    await expectOnly(bytes(9))
  })

  test('a file that the entity already has is not sent, unless its metadata differs', async () => {
    const path = onDisk(bytes(2 * MiB))
    const first = await upload(path, to(affix))
    const gateway = await startGateway(affix)
    expect(await upload(path, to(gateway))).toEqual(first)
    expect(gateway.accepted()).toBe(0)
    expect((await upload(path, to(gateway, { metadata: { a: 1 } }))).id).not.toBe(first.id)
  })

  test('calls that race to resume one upload all get the one attachment', async () => {
    const file = bytes(4 * MiB)
    const gateway = await interrupted(file)
    const results = await Promise.all([1, 2, 3].map(() => upload(file, to(gateway))))
    expect(new Set(results.map(({ id }) => id)).size).toBe(1)
    await expectOnly(file)
  })

  test('garbled or unwritable state costs only the resume', async () => {
    const gateway = await interrupted(bytes(MiB))
    for (const name of readdirSync(stateFolder())) writeFileSync(join(stateFolder(), name), '{"val')
    await upload(bytes(MiB), to(gateway))
    process.env.XDG_STATE_HOME = onDisk('not a folder')
    await upload(bytes(MiB), to(gateway))
    await expectOnly(bytes(MiB))
  })
})
