import { describe, expect, test } from 'vitest'
import { type Affix, startAffix } from '../support/affix.js'
import { client, eventually } from '../support/http.js'
import { scrape } from '../support/metrics.js'
import { createDatabase, startPostgres } from '../support/postgres.js'
import { tempDir } from '../support/processes.js'
import { startReceiver } from '../support/receiver.js'

const CREATED = ['--webhook-events', 'attachment.created']
const jobs = (affix: Affix) => affix.sql('select * from affix_worker.jobs order by id')
const drained = (affix: Affix) => eventually(async () => (await jobs(affix)).length === 0)
/** Stands in for the half minute after which a delivery counts as abandoned. */
const ageLocks = (affix: Affix) =>
  affix.sql("update affix_worker._private_jobs set locked_at = locked_at - interval '30s'")

describe.concurrent('webhooks under faults', { timeout: 300_000 }, () => {
  test('a kill between the commit and the delivery loses nothing', async () => {
    const receiver = await startReceiver()
    receiver.stop()
    const affix = await startAffix({ flags: [...receiver.flags, ...CREATED] })
    const attachment = await client(affix).attach('invoice/1', 'text')
    await affix.kill()
    await ageLocks(affix)
    await receiver.start()
    await affix.restart()
    await drained(affix)
    expect(receiver.payloads().map(({ data }) => data.attachmentId)).toEqual([attachment.id])
  })

  test('a delivery cut off by a kill is sent again by another instance, with the same id', async () => {
    const receiver = await startReceiver(null)
    const flags = [...receiver.flags, ...CREATED]
    const first = await startAffix({ flags })
    await client(first).attach('invoice/1', 'text')
    await receiver.received(1)
    await first.kill()
    expect((await jobs(first))[0].locked_at).not.toBeNull()
    await ageLocks(first)
    receiver.answer = 200
    await drained(await startAffix({ like: first, flags }))
    expect(receiver.ids()).toEqual([receiver.ids()[0], receiver.ids()[0]])
    expect(receiver.payloads()[1]).toEqual(receiver.payloads()[0])
  })

  test('a receiver that hangs holds up neither uploads nor a stop, and gets everything later', async () => {
    const receiver = await startReceiver(null)
    const affix = await startAffix({ flags: [...receiver.flags, ...CREATED] })
    const api = client(affix)
    const attached = await Promise.all(
      Array.from({ length: 20 }, (_, n) => api.attach(`invoice/${n}`, 'text')),
    )
    await receiver.received(8)
    const metrics = await scrape(api)
    expect(metrics['affix_webhook_backlog{state="pending"}']).toBe(20)
    expect(metrics.affix_webhook_oldest_pending_seconds).toBeGreaterThan(0)

    const { code, stderr } = await affix.stop()
    expect(code).toBe(0)
    expect(stderr).not.toContain('still running')
    expect((await jobs(affix)).map((job) => job.locked_at)).toEqual(Array(20).fill(null))
    receiver.answer = 200
    await affix.restart()
    await drained(affix)
    expect(new Set(receiver.payloads().map(({ data }) => data.attachmentId))).toEqual(
      new Set(attached.map(({ id }) => id)),
    )
  })

  test('an attempt with no answer times out, and an answer that never ends counts by its status', async () => {
    const receiver = await startReceiver(null)
    const affix = await startAffix({ flags: [...receiver.flags, ...CREATED] })
    await client(affix).attach('invoice/1', 'text')
    const [, { response }] = await receiver.received(2)
    expect((await jobs(affix))[0].last_error).toBe('no answer within 15 s')
    response.writeHead(200).write('never ending')
    await drained(affix)
    await eventually(() => response.destroyed)
  })

  test('deliveries go on after Postgres was away when one ended, and a stop does not wait for Postgres', async () => {
    const [receiver, postgres] = await Promise.all([startReceiver(null), startPostgres()])
    const affix = await startAffix({ databaseUrl: postgres.url, flags: [...receiver.flags, ...CREATED] })
    const api = client(affix)
    await api.attach('invoice/1', 'text')
    const [{ response }] = await receiver.received(1)
    await postgres.stop('immediate')
    receiver.answer = 200
    response.end()
    await eventually(() => affix.logs().includes('Failed to complete jobs'))
    await postgres.start()

    await eventually(() => api.attach('invoice/2', 'text').catch(() => null))
    await ageLocks(affix)
    await drained(affix)
    expect(new Set(receiver.payloads().map(({ data }) => data.entityId))).toEqual(new Set(['1', '2']))

    await postgres.stop()
    const { code, stderr } = await affix.stop()
    expect(code).toBe(0)
    expect(stderr).not.toContain('still running')
    expect(
      stderr
        .trim()
        .split('\n')
        .filter((line) => !line.startsWith('{')),
    ).toEqual([])
  })

  test('instances that start together on a new database deliver each event once', async () => {
    const [receiver, databaseUrl] = await Promise.all([startReceiver(), createDatabase()])
    const options = { databaseUrl, dataDir: tempDir('data'), flags: [...receiver.flags, ...CREATED] }
    const instances = await Promise.all([1, 2, 3].map(() => startAffix(options)))
    const attached = await Promise.all(
      Array.from({ length: 60 }, (_, n) => client(instances[n % 3]).attach(`invoice/${n}`, 'text')),
    )
    await drained(instances[0])
    await Promise.all(instances.map((instance) => instance.stop()))
    expect(
      receiver
        .payloads()
        .map(({ data }) => data.attachmentId)
        .sort(),
    ).toEqual(attached.map(({ id }) => id).sort())
    for (const instance of instances) expect(instance.logs().match(/webhook queue.*/g)).toBeNull()
  })
})
