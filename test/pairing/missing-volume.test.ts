import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { DeleteObjectCommand } from '@aws-sdk/client-s3'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { storedFor } from '../support/files.js'
import { client, eventually, outcome, succeeded } from '../support/http.js'
import { stores } from '../support/parts.js'
import { idOf, tus } from '../support/tus.js'
import { unmount } from '../support/volume.js'

const UNAVAILABLE = [503, 'storage_unavailable']
const upload = (api) => api.call('POST', '/v1/entities/invoice/1/attachments?filename=a', { body: 'lost?' })

describe('a volume', async () => {
  const affix = await startAffix()
  const api = client(affix)
  const [folder, marker] = [join(affix.dataDir, 'files'), join(affix.dataDir, 'files/.affix-marker')]
  const kept = await api.attach('invoice/kept', 'kept')

  async function expectRefusing(cause) {
    const ready = await api.get('/readyz')
    expect([ready.status, ready.body.detail]).toEqual([503, expect.stringMatching(cause)])
    expect(outcome(await upload(api))).toEqual(UNAVAILABLE)
    expect(await affix.run('sweep', '--purge-after', '0')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(cause),
    })
  }

  async function expectServing() {
    expect((await api.get('/readyz')).status).toBe(200)
    expect(String(await api.download(kept.id))).toBe('kept')
    succeeded(await upload(api))
    expect((await affix.run('sweep', '--purge-after', '0')).code).toBe(0)
  }

  test('that goes away is not written to or purged, across a restart too, and all goes on when it is back', async () => {
    const deleted = await api.attach('invoice/deleted', 'deleted')
    await api.call('DELETE', `/v1/attachments/${deleted.id}`)
    const url = await tus(api).create('invoice/half', 6)
    await tus(api).patch(url, 0, 'abc')

    const mount = unmount(affix.dataDir)
    expect(outcome(await tus(api).patch(url, 3, 'def'))).toEqual(UNAVAILABLE)
    expect(outcome(await api.get(`/v1/attachments/${kept.id}/content`))).toEqual(UNAVAILABLE)
    await affix.restart()
    await expectRefusing(/no marker.*Mount the volume/)
    expect(await affix.run('adopt')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('--allow-missing'),
    })
    expect(await api.events('type=attachment.purged')).toEqual([])
    expect(readdirSync(folder)).toEqual([])

    mount()
    await expectServing()
    expect(String(await api.download((await tus(api).patch(url, 3, 'def')).headers['attachment-id']))).toBe(
      'abcdef',
    )
    expect(await storedFor(affix, deleted.uploadId)).toEqual([])
  })

  test('that goes away under a request has none of its bytes acknowledged', async () => {
    const url = await tus(api).create('invoice/slow', 4)
    const { request, answer } = tus(api).openPatch(url, 0, { 'Content-Length': 2 })
    request.write('a')
    await eventually(async () => (await storedFor(affix, idOf(url))).length > 0)
    const mount = unmount(affix.dataDir)
    request.end('b')
    expect(outcome(await answer)).toEqual(UNAVAILABLE)
    expect(mount()).toEqual([])
    expect(await tus(api).offset(url)).toBe(0)
  })

  test("is not mistaken for another installation's, or for an old copy of itself", async () => {
    const other = await startAffix()
    await other.stop()
    const own = JSON.parse(readFileSync(marker, 'utf8'))
    const mount = unmount(affix.dataDir)
    cpSync(join(other.dataDir, 'files'), folder, { recursive: true })
    await expectRefusing(/another installation/)
    writeFileSync(
      marker,
      JSON.stringify({ ...own, generation: 0, movedAt: new Date(Date.now() - 86_400_000) }),
    )
    await expectRefusing(/older copy/)
    expect(mount()).toEqual(['.affix-marker'])
    await expectServing()
  })

  test('whose marker is a few steps back, as after a crash between the two writes, is served', async () => {
    await affix.kill()
    await affix.sql('update affix.stores set generation = generation + 3, token = gen_random_uuid()')
    await affix.restart()
    await expectServing()
  })

  test('from before there were markers gets its first one only once it is mounted', async () => {
    await affix.stop()
    rmSync(marker)
    await affix.sql('delete from affix.stores')
    const mount = unmount(affix.dataDir)
    await affix.restart()
    await expectRefusing(/no marker/)
    expect(mount()).toEqual([])
    await eventually(async () => (await api.get('/readyz')).status === 200)
    await expectServing()
    expect((await affix.run('verify')).stdout).toContain('0 orphaned')
  })

  test('that is lost for good is replaced with --allow-missing', async () => {
    unmount(affix.dataDir)
    expect((await affix.run('adopt', '--allow-missing')).code).toBe(0)
    expect(String(await api.download((await api.attach('invoice/anew', 'anew')).id))).toBe('anew')
    expect(outcome(await api.get(`/v1/attachments/${kept.id}/content`))).toEqual([500, 'file_missing'])
  })
})

test.runIf(stores.includes('s3'))(
  'a bucket without the marker takes no uploads until it is adopted',
  async () => {
    const affix = await startAffix({ store: 's3' })
    const api = client(affix)
    const kept = await api.attach('invoice/kept', 'kept')
    await affix.stop()
    await affix.s3.client.send(new DeleteObjectCommand({ Bucket: affix.s3.bucket, Key: '.affix-marker' }))
    await affix.restart()
    expect([outcome(await api.get('/readyz')), outcome(await upload(api))]).toEqual([
      UNAVAILABLE,
      UNAVAILABLE,
    ])
    expect(String(await api.download(kept.id))).toBe('kept')
    expect((await affix.run('adopt')).code).toBe(0)
    succeeded(await upload(api))
  },
)
