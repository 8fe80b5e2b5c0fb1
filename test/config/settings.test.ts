import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { settingsFromFlags, settingsFromOptions } from '../../src/config/settings.js'
import { purgeAfterMsOf } from '../../src/config/table.js'
import { runAffix, startAffix } from '../support/affix.js'
import { client } from '../support/http.js'
import { createDatabase, query } from '../support/postgres.js'
import { freePort, tempDir } from '../support/processes.js'

test('the defaults are the documented ones', () => {
  expect(settingsFromFlags({}, {})).toMatchObject({
    ...{
      host: '127.0.0.1',
      port: 8080,
      dataDir: join(process.cwd(), 'data'),
      databaseUrl: null,
      s3Bucket: null,
    },
    ...{
      expireAfterMs: 86_400_000,
      sweepIntervalMs: 300_000,
      purgeAfterMs: null,
      networkTimeoutMs: 60_000,
    },
    ...{
      maxSize: 53_687_091_200,
      chunkSize: 4_194_304,
      apiKeys: [],
      allowAnonymous: false,
      behindProxy: false,
    },
  })
  expect(purgeAfterMsOf(settingsFromFlags({}, {}))).toBe(2_592_000_000)
})

test('a flag wins over its variable, which wins over PORT', () => {
  const portOf = (flags, env) => settingsFromFlags(flags, { PORT: '1', ...env }).port
  expect([
    portOf({ port: '3' }, { AFFIX_PORT: '2' }),
    portOf({}, { AFFIX_PORT: '2' }),
    portOf({}, { AFFIX_PORT: '' }),
  ]).toEqual([3, 2, 1])
  expect(portOf({}, { AFFIX_PORT: 'tcp://10.0.0.1:80' })).toBe(1)
})

test.each([
  ['AFFIX_MAX_SIZE', '5MB', { maxSize: 5_000_000 }],
  ['AFFIX_MAX_SIZE', ' 1.5 gib ', { maxSize: 1_610_612_736 }],
  ['AFFIX_MAX_SIZE', '1024', { maxSize: 1024 }],
  ['AFFIX_EXPIRE_AFTER', '1h30m', { expireAfterMs: 5_400_000 }],
  ['AFFIX_EXPIRE_AFTER', '7 Days', { expireAfterMs: 604_800_000 }],
  ['AFFIX_BEHIND_PROXY', 'Yes', { behindProxy: true }],
  ['AFFIX_BEHIND_PROXY', '0', { behindProxy: false }],
  [
    'AFFIX_API_KEY',
    'erp:a:b, c',
    {
      apiKeys: [
        { name: 'erp', secret: 'a:b' },
        { name: 'api-key', secret: 'c' },
      ],
    },
  ],
  ['AFFIX_CORS_ORIGIN', 'https://ERP.example.com:443/', { corsOrigins: ['https://erp.example.com'] }],
  ['AFFIX_PUBLIC_URL', 'https://example.com/affix/', { publicUrl: 'https://example.com/affix' }],
])('%s=%s is read', (name, value, expected) => {
  expect(settingsFromFlags({}, { [name]: value })).toMatchObject(expected)
})

test.each([
  [{ maxSize: '5 apples' }, {}, /--max-size "5 apples" .* 5MB/],
  [{}, { AFFIX_MAX_SIZE: '1,5GB' }, /AFFIX_MAX_SIZE "1,5GB"/],
  [{ expireAfter: '30' }, {}, /--expire-after "30" .* unit/],
  [{ expireAfter: '-1h' }, {}, /--expire-after/],
  [{ sweepInterval: '0' }, {}, /--sweep-interval .* above zero/],
  [{ sweepInterval: '30d' }, {}, /--sweep-interval .* at most/],
  [{}, { PORT: 'http' }, /^PORT "http"/],
  [{ apiKey: [''] }, {}, /--api-key is empty/],
  [{ apiKey: ['erp:'] }, {}, /^--api-key is not valid/],
  [{ apiKey: ['a:same', 'b:same'] }, {}, /same secret twice/],
  [{}, { DATABASE_URL: 'mysql://a:hunter2@db' }, /^DATABASE_URL is not valid: expected postgres:/],
  [{ publicUrl: 'example.com' }, {}, /--public-url .* https:/],
  [{ corsOrigin: ['example.com'] }, {}, /--cors-origin/],
  [{ retain: ['invoice'] }, {}, /--retain .* TYPE=DURATION/],
  [{ s3Endpoint: 'http://127.0.0.1:1' }, {}, /--s3-endpoint needs --s3-bucket/],
  [{ jwksUrl: 'https://idp.example.com/keys', jwtIssuer: 'x' }, {}, /--jwks-url needs --jwt-audience/],
])('the wrong setting %o %o is refused by name', (flags, env, message) => {
  expect(() => settingsFromFlags(flags, env)).toThrow(message)
})

test('createAffix refuses an option that it does not know, and one with no unit', () => {
  expect(() => settingsFromOptions({ maxsize: 5 })).toThrow(/no option "maxsize"/)
  expect(() => settingsFromOptions({ expireAfter: 5000 })).toThrow(/^expireAfter "5000"/)
})

describe('.env', () => {
  const TEXT =
    '# Limits\r\nexport AFFIX_MAX_SIZE = "5 MB" # per file\r\nAFFIX_CHUNK_SIZE=1MB\r\nAFFIX_MAXSIZE=1\r\n'

  test.each([
    ['UTF-8 with a byte-order mark', Buffer.from(`\ufeff${TEXT}`)],
    ['UTF-16', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
  ])('in %s is read, yields to the environment, and has its typo pointed out', async (_, content) => {
    const cwd = tempDir('env')
    writeFileSync(join(cwd, '.env'), content)
    const affix = await startAffix({ cwd, env: { AFFIX_CHUNK_SIZE: '2MB' } })
    expect((await client(affix).get('/v1/info')).body).toMatchObject({
      maxSize: 5_000_000,
      chunkSize: 2_000_000,
    })
    expect((await affix.stop()).stderr).toMatch(/AFFIX_MAXSIZE is not a setting/)
  })
})

describe('a start that cannot work ends with one line', () => {
  async function refusal(...flags) {
    const { code, stdout, stderr } = await runAffix(['serve', '--port', '0', ...flags])
    expect([code, stdout, stderr.trimEnd().split('\n').length]).toEqual([1, '', 1])
    return stderr
  }

  test('on another address with no key', async () => {
    expect(await refusal('--host', '0.0.0.0')).toMatch(/--api-key, or --allow-anonymous/)
  })

  test('with no Postgres at the URL, whose password stays out of it', async () => {
    const message = await refusal(
      '--database-url',
      `postgres://affix:hunter2@127.0.0.1:${await freePort()}/affix`,
    )
    expect(message).toMatch(/Cannot connect to Postgres at 127.0.0.1.*ECONNREFUSED/)
    expect(message).not.toContain('hunter2')
  })

  test('on a database that a newer version has migrated', async () => {
    const affix = await startAffix()
    await affix.sql("insert into affix.migrations (name) values ('9999-future.sql')")
    expect(await refusal('--database-url', affix.databaseUrl)).toMatch(/newer Affix .*9999-future/)
  })
})

test("servers that start together migrate once, and leave the database's other tables alone", async () => {
  const databaseUrl = await createDatabase()
  await query(databaseUrl, "create table events as select 'theirs' as note")
  const dataDir = tempDir()
  const servers = await Promise.all([1, 2, 3].map(() => startAffix({ databaseUrl, dataDir })))
  for (const server of servers) expect((await client(server).get('/readyz')).status).toBe(200)
  expect(await query(databaseUrl, 'select * from public.events')).toEqual([{ note: 'theirs' }])
})
