import { randomBytes } from 'node:crypto'
import { beforeAll, describe, expect, it } from 'vitest'
import { type Affix, runAffix, startAffix } from '../support/affix.js'
import { isRunning, postgresPid } from '../support/embedded.js'
import { client } from '../support/http.js'
import { expectAttached, mainJob } from '../support/main-job.js'
import { tus } from '../support/tus.js'

describe('affix serve with no database of your own', { timeout: 180_000 }, () => {
  let affix: Affix
  let job: { id: string; bytes: Buffer }
  beforeAll(async () => {
    affix = await startAffix({ embedded: true })
    job = await mainJob(affix.url)
  })

  it('turns a second server away in one line, and lets a command in', async () => {
    const second = await runAffix(['serve', '--port', '0', '--data-dir', affix.dataDir])
    expect(second.code).toBe(1)
    expect(second.stderr).toMatch(/^affix: Another Affix server is already using the data folder .*\n$/)
    expect((await affix.run('sweep')).code).toBe(0)
    await expectAttached(affix.url, job.id, job.bytes)
  })

  it('has its files after kill -9 of the server, and of Postgres', async () => {
    await affix.kill()
    await affix.restart()
    await expectAttached(affix.url, job.id, job.bytes)

    const killed = postgresPid(affix.dataDir)
    process.kill(killed, 'SIGKILL')
    await expect.poll(() => postgresPid(affix.dataDir)).not.toBe(killed)
    await expect.poll(async () => (await fetch(`${affix.url}/readyz`)).status).toBe(200)
    await mainJob(affix.url)
  })

  it('keeps Postgres after Ctrl-C until the bytes of a running request are committed', async () => {
    const bytes = randomBytes(200_000)
    const tusClient = tus(client(affix))
    const location = await tusClient.create('invoice/ctrl-c', bytes.length)
    tusClient.openPatch(location, 0).request.write(bytes.subarray(0, 100_000))
    await expect
      .poll(() => affix.sql('select from affix.uploads where lock_token is not null'))
      .toHaveLength(1)

    const postgres = postgresPid(affix.dataDir)
    affix.signal('SIGINT')
    await expect.poll(() => isRunning(affix.pid)).toBe(false)
    expect(isRunning(postgres)).toBe(false)

    await affix.restart()
    const offset = await tusClient.offset(location)
    expect(offset).toBeGreaterThan(0)
    await tusClient.patch(location, offset, bytes.subarray(offset))
    await expectAttached(affix.url, 'ctrl-c', bytes)
  })
})
