import { chmodSync, copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { configFromUrl } from '../../src/db/tls.js'
import { runAffix, startAffix } from '../support/affix.js'
import { client, eventually } from '../support/http.js'
import { has } from '../support/parts.js'
import { query, startPostgres } from '../support/postgres.js'
import { mustRun, tempDir } from '../support/processes.js'
import { startReceiver } from '../support/receiver.js'

describe.skipIf(!has('openssl'))('a Postgres whose certificate a private authority signed', async () => {
  if (!has('openssl')) return
  const folder = tempDir('tls')
  const at = (name) => join(folder, name)
  const certify = (name, ...flags) =>
    mustRun([
      ...'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' '),
      ...['-subj', `/CN=${name}`, '-keyout', at(`${name}.key`), '-out', at(`${name}.pem`), ...flags],
    ])
  await Promise.all([certify('root'), certify('other')])
  await certify(
    'server',
    '-CA',
    at('root.pem'),
    '-CAkey',
    at('root.key'),
    '-addext',
    'subjectAltName=DNS:localhost',
  )
  await mustRun(['openssl', 'x509', '-in', at('root.pem'), '-outform', 'der', '-out', at('root.cer')])
  writeFileSync(
    at('bundle of roots.pem'),
    ['other', 'root'].map((name) => readFileSync(at(`${name}.pem`))).join('\r\n'),
  )
  writeFileSync(at('page.pem'), '<html>Not found</html>')

  // Postgres writes its own copies, so that they belong to the user that it runs as.
  const postgres = await startPostgres()
  const [{ data_directory: cluster }] = await query(postgres.url, 'show data_directory')
  for (const [from, to] of [
    ['server.pem', 'server.crt'],
    ['server.key', 'server.key'],
  ]) {
    await query(postgres.url, `copy (select) to '${join(cluster, to)}'`)
    writeFileSync(join(cluster, to), readFileSync(at(from)))
    chmodSync(join(cluster, to), 0o600)
  }
  const urlWith = (parameters, host = 'localhost') =>
    `${postgres.url.replace('127.0.0.1', host)}?${parameters}`
  const trusted = urlWith(`sslrootcert=${at('root.pem')}`)
  await query(postgres.url, 'alter system set ssl = on')
  writeFileSync(join(cluster, 'pg_hba.conf'), 'hostssl all all 127.0.0.1/32 trust\n')
  await query(postgres.url, 'select pg_reload_conf()')
  await eventually(() => query(trusted, 'select 1').catch(() => false))

  test('serves uploads, webhooks and commands with sslrootcert, also once the file is gone', async () => {
    copyFileSync(at('root.pem'), at('copy.pem'))
    const receiver = await startReceiver()
    const affix = await startAffix({
      databaseUrl: urlWith(`sslmode=require&sslrootcert=${at('copy.pem')}`),
      flags: receiver.flags,
    })
    const api = client(affix)
    const announced = () => receiver.deliveries.map(({ body }) => body).join()
    const first = await api.attach('invoice/1', 'first')
    await eventually(() => announced().includes(first.id))
    for (const command of [['sweep'], ['verify'], ['audit'], ['webhooks', 'list']]) {
      expect(await affix.run(...command)).toMatchObject({ code: 0 })
    }
    expect(affix.logs()).not.toContain('SECURITY WARNING')

    rmSync(at('copy.pem'))
    const ended = await query(
      trusted,
      `select application_name as name, pg_terminate_backend(pid) from pg_stat_activity join pg_stat_ssl using (pid)
       where ssl and application_name like 'affix%'`,
    )
    expect(new Set(ended.map(({ name }) => name))).toEqual(new Set(['affix', 'affix-webhooks']))
    const second = await eventually(() => api.attach('invoice/1', 'second').catch(() => false))
    await eventually(() => announced().includes(second.id))
    await affix.stop()
  })

  test.each(['root.cer', 'bundle of roots.pem'])('takes the authority from %s', async (name) => {
    const config = configFromUrl(urlWith(`application_name=mine&sslrootcert=${at(name)}`))
    expect(await query(config, 'show application_name')).toEqual([{ application_name: 'mine' }])
  })

  test('takes a renewed file for the next connection', async () => {
    copyFileSync(at('other.pem'), at('renewed.pem'))
    const config = configFromUrl(urlWith(`sslrootcert=${at('renewed.pem')}`))
    await expect(query(config, 'select 1')).rejects.toThrow(/certificate/)
    copyFileSync(at('root.pem'), at('renewed.pem'))
    expect(await query(config, 'select 1 as one')).toEqual([{ one: 1 }])
  })

  test.each([
    ['no authority', 'serve', urlWith('sslmode=require'), /private authority.*sslrootcert=/],
    ['the public authorities', 'verify', urlWith('sslrootcert=system'), /private authority.*sslrootcert=/],
    [
      'another authority',
      'sweep',
      urlWith(`sslrootcert=${at('other.pem')}`),
      /No authority in the sslrootcert file/,
    ],
    [
      'a missing file',
      'serve',
      urlWith('sslrootcert=~/gone.pem'),
      /\/gone\.pem, which sslrootcert.*does not exist/,
    ],
    [
      'a file that is no certificate',
      'audit',
      urlWith(`sslrootcert=${at('page.pem')}`),
      /holds no certificate/,
    ],
    [
      'another host name',
      'serve',
      urlWith(`sslmode=verify-ca&sslrootcert=${at('root.pem')}`, '127.0.0.1'),
      /host name that the certificate lists/,
    ],
    ['no TLS', 'serve', urlWith(''), /takes only TLS.*sslmode=verify-full/],
    ['a password that is not encoded', 'serve', 'postgres://affix:se/cret@localhost/affix', /Percent-encode/],
  ])('with %s, %s stops and names the remedy', async (_, command, url, remedy) => {
    const { code, stderr } = await runAffix([command], { env: { DATABASE_URL: url, AFFIX_PORT: '0' } })
    expect(code).not.toBe(0)
    expect(stderr).toMatch(remedy)
    expect(stderr).not.toMatch(/\n +at |cret/)
  })
})
