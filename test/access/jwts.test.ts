import { createServer } from 'node:http'
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { client, outcome, succeeded } from '../support/http.js'
import { freePort, onCleanup } from '../support/processes.js'
import { tus } from '../support/tus.js'

describe("an identity provider's JWT", async () => {
  const [ours, theirs] = [await generateKeyPair('RS256'), await generateKeyPair('RS256')]
  const keys = [{ ...(await exportJWK(ours.publicKey)), kid: 'one' }]
  const provider = createServer((_, response) => response.end(JSON.stringify({ keys })))
  const port = await freePort()
  const checks = ['--jwt-issuer', 'https://idp.example.com', '--jwt-audience', 'affix']
  checks.push('--jwt-grant', 'roles:Clerk=upload read f/*')
  const server = await startAffix({ flags: ['--jwks-url', `http://127.0.0.1:${port}/keys`, ...checks] })
  const now = Math.floor(Date.now() / 1000)
  const valid = {
    iss: 'https://idp.example.com',
    aud: 'affix',
    sub: 'user-9',
    exp: now + 3600,
    entities: 'f/*',
    actions: ['upload', 'read'],
  }
  const signed = async (change, key = ours.privateKey, header = {}) =>
    client(
      server,
      await new SignJWT({ ...valid, ...change })
        .setProtectedHeader({ alg: 'RS256', kid: 'one', ...header })
        .sign(key),
    )

  test('meets a passing fault while the provider is down, and is accepted once it is back', async () => {
    const api = await signed({})
    expect(outcome(await api.get('/v1/events'))).toEqual([503, 'jwks_unavailable'])
    expect((await tus(api).head('/files/00000000-0000-4000-8000-000000000000')).status).toBe(423)
    await new Promise((resolve) => provider.listen(port, '127.0.0.1', resolve))
    onCleanup(() => provider.close())
    expect((await api.attach('f/1', 'x')).createdBy).toBe('user-9')
    await expect(api.attach('g/1', 'x')).rejects.toThrow(/403/)
  })

  test("is accepted while the provider's clock is a little ahead or behind", async () => {
    const at = Math.floor(Date.now() / 1000)
    const { id } = await (await signed({ nbf: at + 45, iat: at + 45 })).attach('f/2', 'x')
    const late = await signed({ exp: at - 5 })
    const { url } = succeeded(await late.post(`/v1/attachments/${id}/download-url`, {})).body
    expect(String((await client(server).get(url)).bytes)).toBe('x')
  })

  test('gets its rights from a role, and its limits from strings', async () => {
    const api = await signed({ entities: undefined, actions: undefined, roles: ['Clerk'], maxSize: '3' })
    expect(String(await api.download((await api.attach('f/3', 'abc')).id))).toBe('abc')
    await expect(api.attach('f/3', 'abcd')).rejects.toThrow(/413/)
    await expect(api.attach('g/3', 'abc')).rejects.toThrow(/403/)
  })

  test.each([
    ['a start far ahead', () => signed({ nbf: now + 1800 }), 401, /not valid yet.*clock/],
    ['another issuer', () => signed({ iss: 'https://other.example.com' }), 401, /"iss"/],
    ['another audience', () => signed({ aud: 'payroll' }), 401, /"aud"/],
    ['a past expiry', () => signed({ exp: now - 60 }), 401, /expired/],
    ['no expiry', () => signed({ exp: undefined }), 401, /"exp"/],
    ['no subject', () => signed({ sub: undefined }), 401, /"sub"/],
    ['a malformed entity', () => signed({ entities: ['f'] }), 401, /no entity/],
    ['another key', () => signed({}, theirs.privateKey), 401, /validly signed/],
    ['an unknown key id', () => signed({}, theirs.privateKey, { kid: 'two' }), 401, /validly signed/],
    ['a shared secret', () => signed({}, Buffer.from(keys[0].n), { alg: 'HS256' }), 401, /validly signed/],
    ['no signature', () => client(server, new UnsecuredJWT(valid).encode()), 401, /validly signed/],
    [
      'no rights',
      () => signed({ entities: undefined, actions: undefined, admin: true }),
      403,
      /does not allow "read"/,
    ],
  ])('with %s is refused', async (_, make, status, detail) => {
    expect((await (await make()).get('/v1/attachments')).body).toMatchObject({
      status,
      detail: expect.stringMatching(detail),
    })
  })
})
