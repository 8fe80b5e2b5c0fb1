import { createHmac } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Webhook } from 'standardwebhooks'
import { describe, expect, test } from 'vitest'
import { type Affix, repository, runAffix, startAffix } from '../support/affix.js'
import { pdf, sha256 } from '../support/files.js'
import { client, eventually } from '../support/http.js'
import { scrape } from '../support/metrics.js'
import { freePort, isListening, startProcess } from '../support/processes.js'
import { newSecret, startReceiver } from '../support/receiver.js'
import { tus, tusUpload } from '../support/tus.js'

const CREATED = ['--webhook-events', 'attachment.created']
const jobs = (affix: Affix) => affix.sql('select * from affix_worker.jobs order by id')
const drained = (affix: Affix) => eventually(async () => (await jobs(affix)).length === 0)

describe('webhooks', () => {
  test('each event but a download arrives signed, as GET /v1/events shows it', async () => {
    const receiver = await startReceiver()
    const affix = await startAffix({ flags: receiver.flags })
    const api = client(affix)
    const file = pdf(50_000)
    const { attachmentId } = await tusUpload(api, 'invoice/42', file, {
      metadata: { filename: '請求書.pdf' },
    })
    await api.download(attachmentId)
    await api.call('DELETE', `/v1/attachments/${attachmentId}`)
    await drained(affix)

    const events = await api.events('')
    expect(events.map(({ type }) => type)).toContain('attachment.downloaded')
    const payloads = receiver.payloads().sort((a, b) => a.data.id - b.data.id)
    expect(payloads).toEqual(
      events
        .filter(({ type }) => type !== 'attachment.downloaded')
        .map((event) => ({ type: event.type, timestamp: event.createdAt, data: event })),
    )
    expect(payloads[1].data).toMatchObject({
      attachmentId,
      data: { filename: '請求書.pdf', sha256: sha256(file) },
    })
    expect(new Set(receiver.ids()).size).toBe(3)
    expect((await scrape(api))['affix_webhook_attempts_total{outcome="delivered"}']).toBe(3)
  })

  test('the receiver in the docs accepts a webhook', async () => {
    const [, code] = /```js\n(.*?)```/s.exec(
      readFileSync(join(repository, 'docs/guides/webhooks.md'), 'utf8'),
    )
    const port = await freePort()
    const env = { AFFIX_WEBHOOK_SECRET: newSecret() }
    const receiver = startProcess([process.execPath, '--input-type=module', '--eval', code], {
      cwd: repository,
      env: { ...env, RECEIVER_PORT: String(port) },
    })
    await receiver.until(() => isListening(port))
    const affix = await startAffix({ env, flags: ['--webhook-url', `http://127.0.0.1:${port}/`] })
    await client(affix).attach('invoice/42', 'text', { filename: 'scan.pdf' })
    await drained(affix)
    await expect.poll(receiver.stdout).toContain('attachment.created invoice 42 scan.pdf')
  })

  test('--webhook-events chooses the types, downloads included', async () => {
    const receiver = await startReceiver()
    const affix = await startAffix({
      flags: [...receiver.flags, '--webhook-events', 'Attachment.Downloaded, upload.*'],
    })
    const api = client(affix)
    await api.download((await api.attach('invoice/1', 'text')).id)
    await drained(affix)
    expect(
      receiver
        .payloads()
        .map(({ type }) => type)
        .sort(),
    ).toEqual(['attachment.downloaded', 'upload.verified'])
  })

  test('the same event id in two databases gives two webhook ids', async () => {
    const receiver = await startReceiver()
    for (const _ of [1, 2])
      await client(await startAffix({ flags: [...receiver.flags, ...CREATED] })).attach('invoice/1', 'text')
    await receiver.received(2)
    expect(receiver.payloads().map(({ data }) => data.id)).toEqual(['2', '2'])
    expect(new Set(receiver.ids()).size).toBe(2)
  })

  test('every secret signs, and one with no prefix verifies as text and as base64', async () => {
    const receiver = await startReceiver()
    const [next, bare] = [newSecret(), 'plain0text0that0is0also0base6400']
    const secrets = ['--webhook-secret', next, '--webhook-secret', bare]
    await client(await startAffix({ flags: [...receiver.flags, ...secrets, ...CREATED] })).attach(
      'invoice/1',
      'text',
    )
    const [{ body, headers }] = await receiver.received(1)
    for (const verifier of [new Webhook(next), new Webhook(bare), new Webhook(bare, { format: 'raw' })])
      expect(verifier.verify(body, headers)).toEqual(receiver.payloads()[0])
    expect(() => new Webhook(newSecret()).verify(body, headers)).toThrow()
    const signed = `${headers['webhook-id']}.${headers['webhook-timestamp']}.${body}`
    expect(headers['webhook-signature'].split(' ')).toContain(
      `v1,${createHmac('sha256', bare).update(signed).digest('base64')}`,
    )
  })

  test('a redirect is a failure, is retried with the same id and body, and shows no credential', async () => {
    const receiver = await startReceiver(307)
    const url = `${receiver.url.replace('//', '//erp:p%40ss-hidden@')}?code=hidden`
    const affix = await startAffix({
      flags: [...receiver.flags, ...CREATED, '--webhook-url', url, '--log-level', 'debug'],
    })
    await client(affix).attach('invoice/1', 'text')
    await eventually(async () => (await jobs(affix))[0].last_error)
    const listed = await affix.run('webhooks')
    receiver.answer = 200
    await drained(affix)

    expect(listed.stdout).toMatch(
      /^2 +attachment\.created .* answered 307 Temporary Redirect; redirects are not followed$/m,
    )
    expect(receiver.deliveries.length).toBeGreaterThan(1)
    for (const { path, headers, body } of receiver.deliveries) {
      expect([path, headers.authorization]).toEqual(['/hook?code=hidden', `Basic ${btoa('erp:p@ss-hidden')}`])
      expect([headers['webhook-id'], body]).toEqual([receiver.ids()[0], receiver.deliveries[0].body])
    }
    expect(affix.logs() + listed.stdout).not.toContain('hidden')
  })

  test('the first retry is due within 10 s and the last after three days, and then it can be replayed', async () => {
    const receiver = await startReceiver(500)
    const affix = await startAffix({ flags: [...receiver.flags, ...CREATED] })
    const api = client(affix)
    await api.attach('invoice/1', 'text')
    // Notes each wait that the queue sets, and skips it.
    await affix.sql(`
      create table waits (attempt int, seconds float8);
      create function skip_wait() returns trigger language plpgsql as $$ begin
        insert into waits values (new.attempts, date_part('epoch', new.run_at - now()));
        new.run_at = now();
        perform pg_notify('jobs:insert', '{}');
        return new;
      end $$;
      create trigger skip_wait before update on affix_worker._private_jobs
        for each row when (new.run_at > old.run_at and new.run_at > now()) execute function skip_wait()`)
    await api.attach('invoice/2', 'text')
    await eventually(async () => (await scrape(api))['affix_webhook_backlog{state="failed"}'] === 2)

    const waits = await affix.sql(
      'select min(seconds) as seconds from waits where attempt < 25 group by attempt order by attempt',
    )
    expect(waits).toHaveLength(24)
    expect(waits[0].seconds).toBeLessThan(5)
    expect(waits.reduce((sum, { seconds }) => sum + seconds, 0)).toBeGreaterThan(3 * 86_400)
    expect(receiver.deliveries).toHaveLength(50)
    expect(affix.logs()).toContain('out of attempts')
    const failures = (await affix.run('webhooks', '--json')).stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
    expect(failures).toMatchObject([
      {
        eventId: '2',
        entityId: '1',
        attempts: 25,
        nextAttemptAt: null,
        error: expect.stringContaining('500'),
      },
      { eventId: '4', entityId: '2' },
    ])

    receiver.answer = 200
    expect(await affix.run('webhooks', 'discard', '4', '77')).toMatchObject({
      code: 1,
      stdout: 'Webhooks discarded: 1.\n',
      stderr: expect.stringContaining('"77" has no failed webhook'),
    })
    expect(await affix.run('webhooks', 'replay')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('--all'),
    })
    expect(await affix.run('webhooks', 'replay', '--all')).toMatchObject({
      code: 0,
      stdout: 'Webhooks queued again: 1.\n',
    })
    await drained(affix)
    expect(receiver.ids().slice(50)).toEqual([receiver.ids()[0]])
    expect((await affix.run('webhooks')).stdout).toBe('No webhook has failed.\n')
  })

  test('an attachment whose webhook cannot be queued is not committed either', async () => {
    const receiver = await startReceiver()
    const affix = await startAffix({ flags: [...receiver.flags, ...CREATED] })
    const api = client(affix)
    await affix.sql('alter table affix_worker._private_jobs add constraint refuse check (false)')
    const url = await tus(api).create('invoice/1', 4)
    expect((await tus(api).patch(url, 0, 'text')).status).toBe(500)
    expect([await api.list('invoice/1'), await api.events('')]).toEqual([[], []])

    await affix.sql('alter table affix_worker._private_jobs drop constraint refuse')
    // The last of the ids that graphile-worker draws and discards on every call.
    await affix.sql("select setval(pg_get_serial_sequence('affix_worker._private_tasks', 'id'), 2147483647)")
    const { headers } = await tus(api).head(url)
    await drained(affix)
    expect(receiver.payloads().map(({ data }) => data.attachmentId)).toEqual([headers['attachment-id']])
  })

  test('affix sweep queues and leaves the delivery to a server, and refuses to run without the URL', async () => {
    const receiver = await startReceiver()
    const affix = await startAffix({ flags: [...receiver.flags, '--sweep-interval', '1h'] })
    await tus(client(affix)).create('invoice/1', 4)
    await affix.stop()
    await affix.sql("update affix.uploads set expires_at = now() - interval '1s'")

    const bare = await runAffix(['sweep', '--data-dir', affix.dataDir, '--database-url', affix.databaseUrl])
    expect(bare).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('The server runs with --webhook-url'),
    })
    expect((await affix.run('sweep')).stdout).toContain('expired: 1')
    expect([(await jobs(affix)).length, receiver.deliveries.length]).toEqual([1, 0])
    await affix.restart()
    await drained(affix)
    expect(receiver.payloads().map(({ type }) => type)).toEqual(['upload.expired'])
  })

  test('with webhooks off there is no queue, and affix webhooks says so', async () => {
    const affix = await startAffix()
    expect(await affix.sql("select from pg_namespace where nspname = 'affix_worker'")).toEqual([])
    expect(await affix.run('webhooks')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('has no webhooks'),
    })
  })

  const url = ['--webhook-url', 'http://127.0.0.1:1/']
  test.each([
    [url, '--webhook-url needs --webhook-secret'],
    [[...url, '--webhook-secret', 'whsec_hidden!'], 'expected whsec_ and base64'],
    [['--webhook-url', 'ftp://erp:hidden@127.0.0.1/'], 'expected an http:// or https:// URL'],
    [['--webhook-url', 'http://erp:100%hidden@127.0.0.1/'], 'written %25'],
    [
      [...url, '--webhook-secret', newSecret(), '--webhook-events', 'upload.done'],
      '"upload.done" is not valid',
    ],
  ])('a wrong setting stops the start and shows no secret (%#)', async (flags, message) => {
    const { code, stderr } = await runAffix(['serve', '--port', '0', ...flags])
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)])
    expect(stderr).not.toContain('hidden')
  })
})
