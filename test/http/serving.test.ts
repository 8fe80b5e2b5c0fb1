import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, MiB } from '../support/files.js'
import { client, eventually, openRequest, outcome } from '../support/http.js'
import { idOf, tus } from '../support/tus.js'

const ERP = 'https://erp.example.com'
const [open, keyed] = await Promise.all([
  startAffix({ flags: ['--network-timeout', '2s'] }),
  startAffix({ flags: ['--api-key', 'secret', '--behind-proxy', '--cors-origin', ERP] }),
])
const api = client(open)
const locationOf = async (api, headers) =>
  (await tus(api).create('a/1', 1, headers)).replace(/\/files\/.*/, '')

describe('with no key', () => {
  test.each([
    [{ Host: 'rebound.example.com' }, 'host_not_allowed'],
    [{ Host: '127.0.0.1.example.com' }, 'host_not_allowed'],
    [{ Origin: 'https://other.example.com' }, 'origin_not_allowed'],
    [{ Origin: 'http://localhost.example.com', Authorization: 'Bearer x' }, 'origin_not_allowed'],
    [{ Origin: 'null' }, 'origin_not_allowed'],
  ])('a request with %o is refused', async (headers, code) => {
    const answer = await api.call('POST', '/v1/entities/a/foreign/attachments?filename=a', {
      headers,
      body: 'x',
    })
    expect([...outcome(answer), answer.headers['access-control-allow-origin']]).toEqual([
      403,
      code,
      undefined,
    ])
    expect(await api.list('a/foreign')).toEqual([])
  })

  test.each(['http://localhost:5173', 'http://127.0.0.1:3000', 'http://[::1]'])(
    'a page at %s is served',
    async (origin) => {
      const answer = await api.get('/v1/attachments', { headers: { Origin: origin, Host: 'localhost' } })
      expect(answer).toMatchObject({ status: 200, headers: { 'access-control-allow-origin': origin } })
    },
  )

  test('--allow-anonymous serves any host, and --public-url decides Location', async () => {
    const flags = ['--allow-anonymous', '--behind-proxy', '--public-url', 'https://example.com/affix/']
    const headers = { Host: 'internal:8080', 'X-Forwarded-Host': 'other.example.com' }
    expect(await locationOf(client(await startAffix({ flags })), headers)).toBe('https://example.com/affix')
  })
})

describe('CORS', () => {
  test('headers are on every answer, errors too', async () => {
    const from = (bearer, path) => client(keyed, bearer).get(path, { headers: { Origin: ERP } })
    const t = tus(client(keyed, 'secret'))
    const answers = [
      await from('secret', '/v1/events'),
      await from('wrong', '/v1/events'),
      await from('secret', '/nowhere'),
    ]
    answers.push(
      await t.post(null, { Origin: ERP }),
      await t.post(null, { Origin: ERP, 'Tus-Resumable': '0' }),
    )
    expect(answers.map(({ status }) => status)).toEqual([200, 401, 404, 400, 412])
    for (const { headers } of answers) {
      expect(headers).toMatchObject({ 'access-control-allow-origin': ERP, vary: 'Origin' })
      expect(headers['access-control-expose-headers']).toMatch(/Location.*Attachment-Id.*Upload-Offset/)
    }
  })

  test.each(['/files', '/v1/uploads'])(
    'a preflight to %s needs no key, and passes for a listed origin only',
    async (path) => {
      const asked = {
        'Access-Control-Request-Method': 'POST',
        'Access-Control-Request-Headers': 'authorization,upload-length',
      }
      const preflight = (origin) =>
        client(keyed).call('OPTIONS', path, { headers: { ...asked, Origin: origin } })
      expect((await preflight(ERP)).headers).toMatchObject({
        'access-control-allow-methods': expect.stringContaining('PATCH'),
        'access-control-allow-headers': 'authorization,upload-length',
      })
      expect((await preflight('https://other.example.com')).body.detail).toMatch(/--cors-origin/)
    },
  )
})

describe('Location', () => {
  test.each([
    [{ Host: 'affix.internal:8080' }, 'http://affix.internal:8080'],
    [{ 'X-Forwarded-Host': 'a.example.com, b', 'X-Forwarded-Proto': 'https, http' }, 'https://a.example.com'],
    [
      { Host: 'a.example.com', 'X-Forwarded-Proto': 'https', 'X-Forwarded-Port': '8443' },
      'https://a.example.com:8443',
    ],
    [
      { Host: 'a.example.com', 'X-Forwarded-Proto': 'https', 'X-Forwarded-Port': '443' },
      'https://a.example.com',
    ],
    [{ Forwarded: 'for=1.2.3.4;proto=https;host="a.example.com:444", host=b' }, 'https://a.example.com:444'],
    [{ Host: 'a.example.com', 'X-Forwarded-Prefix': '/affix/' }, 'http://a.example.com/affix'],
    [
      { Host: 'a.example.com', 'X-Forwarded-Host': 'b/c?d', 'X-Forwarded-Proto': 'javascript' },
      'http://a.example.com',
    ],
  ])('behind a proxy that sends %o starts with %s', async (headers, base) => {
    expect(await locationOf(client(keyed, 'secret'), headers)).toBe(base)
  })

  test('is relative when forwarded headers arrive untrusted', async () => {
    expect(
      await locationOf(api, { 'X-Forwarded-Host': 'a.example.com', 'X-Forwarded-Proto': 'https, http' }),
    ).toBe('')
  })
})

test('behind a proxy, the trail records the address that the proxy saw', async () => {
  const api = client(keyed, 'secret')
  const headers = { 'X-Forwarded-For': '198.51.100.1, 203.0.113.9:4711' }
  await api.call('POST', '/v1/entities/a/proxied/attachments?filename=a', { headers, body: 'x' })
  expect((await api.events('entityId=proxied'))[0].address).toBe('203.0.113.9')
})

test('each request is logged as JSON under the id that its answer carries', async () => {
  const { headers, body } = await api.get('/v1/uploads/junk', { headers: { 'X-Request-Id': 'not an id' } })
  expect(body.requestId).toBe(headers['x-request-id'])
  const line = await eventually(() =>
    open
      .logs()
      .split('\n')
      .find((line) => line.includes(body.requestId)),
  )
  expect(JSON.parse(line)).toMatchObject({
    method: 'GET',
    path: '/v1/uploads/junk',
    status: 404,
    code: 'not_found',
  })
})

describe('a connection', () => {
  async function rawExchange(text) {
    const socket = connect(new URL(open.url).port, '127.0.0.1')
    socket.write(text)
    return String(Buffer.concat(await socket.toArray()))
  }

  test('that sends junk gets a problem document, and one that never ends its headers is closed', async () => {
    expect(await rawExchange('GET / HTTP/1.1\r\nContent-Length: x\r\n\r\n')).toMatch(
      /^HTTP\/1.1 400 .*"invalid_request"/s,
    )
    expect(await rawExchange('GET / HTTP/1.1\r\nHost: a b\r\nConnection: close\r\n\r\n')).toMatch(
      /^HTTP\/1.1 400 .*"invalid_request"/s,
    )
    expect(await rawExchange('GET / HTTP/1.1\r\n')).toBe('')
  })

  test('gets no answer to junk while an earlier answer is under way, and gets one after it', async () => {
    const request = 'GET /readyz HTTP/1.1\r\nHost: localhost\r\n\r\n'
    expect(await rawExchange(`${request}junk\r\n\r\n`)).toBe('')

    const socket = connect(new URL(open.url).port, '127.0.0.1')
    socket.write(request)
    await once(socket, 'readable')
    socket.write('junk\r\n\r\n')
    expect(String(Buffer.concat(await socket.toArray()))).toMatch(/^HTTP\/1.1 200 .*HTTP\/1.1 400 /s)
  })

  test('whose JSON stops arriving gets a 408', async () => {
    const { request, answer } = openRequest('POST', `${open.url}/v1/uploads`, { 'Content-Length': 99 })
    request.write('{')
    expect(outcome(await answer)).toEqual([408, 'request_timeout'])
  })

  test('that keeps sending may take longer than the timeout', async () => {
    const { request, answer } = tus(api).openPatch(await tus(api).create('a/slow', 12), 0, {
      'Content-Length': 12,
    })
    for (let n = 0; n < 12; n++) await sleep(300, request.write('x'))
    expect((await answer).headers['upload-offset']).toBe('12')
  })

  test('that stops reading a download is closed', async () => {
    const { id } = await api.attach('a/stuck', bytes(40 * MiB))
    const socket = connect(new URL(open.url).port, '127.0.0.1').on('error', () => {})
    socket.write(`GET /v1/attachments/${id}/content HTTP/1.1\r\nHost: localhost\r\n\r\n`)
    await once(socket, 'readable')
    // Only a write tells a reader that is not reading that the other end has gone.
    const poke = setInterval(() => socket.write('\r\n'), 5000)
    await new Promise((resolve) => socket.on('close', resolve))
    clearInterval(poke)
    expect(socket.bytesRead).toBeLessThan(40 * MiB)
  })

  test('can still read its refusal after sending a large body to the end', async () => {
    const socket = connect(new URL(open.url).port, '127.0.0.1')
    socket.write(
      `PUT /v1/uploads/junk/chunks/0 HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${8 * MiB}\r\n\r\n`,
    )
    for (let n = 0; n < 8; n++) await sleep(150, socket.write(Buffer.alloc(MiB)))
    socket.write('GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n')
    expect(String(Buffer.concat(await socket.toArray()))).toMatch(/^HTTP\/1.1 404 .*HTTP\/1.1 200 /s)
  })
})

test('SIGTERM commits what a running upload has sent, tells its client to retry, and exits with 0', async () => {
  const affix = await startAffix()
  const t = tus(client(affix))
  const url = await t.create('a/stop', 6)
  const { request, answer } = t.openPatch(url, 0, { 'Content-Length': 6, Expect: '100-continue' })
  await new Promise((resolve) => request.on('continue', () => request.write('abc', resolve)))
  const { code, stderr } = await affix.stop()
  expect([code, outcome(await answer)]).toEqual([0, [503, 'shutting_down']])
  expect(stderr).not.toMatch(/still running/)
  expect(await affix.sql('select committed::int, lock_token from affix.uploads')).toEqual([
    { committed: 3, lock_token: null },
  ])

  await affix.restart()
  await t.patch(url, 3, 'def')
  expect(String(await client(affix).download((await client(affix).upload(idOf(url))).attachmentId))).toBe(
    'abcdef',
  )
})
