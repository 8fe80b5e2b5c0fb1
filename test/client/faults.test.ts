import { once } from 'node:events'
import { appendFileSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { describe, expect, test } from 'vitest'
import { AffixClientError, upload } from '../../src/client/node.js'
import { startAffix } from '../support/affix.js'
import { bytes, MiB, sha256 } from '../support/files.js'
import { on, type Rule, startGateway } from '../support/gateway.js'
import { client, eventually, openRequest } from '../support/http.js'
import { freePort, onCleanup } from '../support/processes.js'
import { affix, attached, expectOnly, failure, interrupted, KiB, onDisk, through, to } from './rig.js'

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
