import { randomBytes } from 'node:crypto'
import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { SLOW_DOWN, startS3Proxy } from '../storage/s3-proxy.js'
import { type Affix, startAffix } from '../support/affix.js'
import { createBucket } from '../support/ceph.js'
import { MiB } from '../support/files.js'
import { has, stores } from '../support/parts.js'
import { startPostgres } from '../support/postgres.js'
import { onCleanup, startProcess, tempDir } from '../support/processes.js'
import { create, head, offsetOf, patch, resumeToEnd, stalledPatch, untilLocked } from './wire.js'

const bytes = randomBytes(2000)
const statusOf = async (affix: Affix, path: string) => (await fetch(affix.url + path)).status

async function halfSent(affix: Affix) {
  const path = await create(affix, bytes.length)
  expect((await patch(affix, path, 0, bytes.subarray(0, 1000))).status).toBe(204)
  return path
}

async function expectRefusal(answer: Response, status: number, code: string) {
  expect([answer.status, (await answer.json()).code]).toEqual([status, code])
}

async function expectAliveButNotReady(affix: Affix) {
  await expect.poll(() => statusOf(affix, '/readyz')).toBe(503)
  expect(await statusOf(affix, '/healthz')).toBe(200)
}

describe('while Postgres is away', () => {
  it('clients get answers that they retry, and go on from their offset once it is back', async () => {
    const postgres = await startPostgres()
    const affix = await startAffix({ databaseUrl: postgres.url })
    const path = await halfSent(affix)
    const underWay = stalledPatch(affix, path, 1000, bytes.subarray(1000), 10)
    await untilLocked(affix)

    await postgres.stop('immediate')
    underWay.finish()
    expect(await underWay.status).toBe(503)
    expect((await head(affix, path)).status).toBe(423)
    await expectRefusal(await patch(affix, path, 1000, bytes.subarray(1000)), 503, 'database_unavailable')
    await expectAliveButNotReady(affix)

    await postgres.start()
    await expect.poll(() => statusOf(affix, '/readyz')).toBe(200)
    expect(await offsetOf(affix, path)).toBe(1000)
    await resumeToEnd(affix, path, bytes)
  })
})

describe.skipIf(!has('ceph'))('while S3 is away', () => {
  async function behindProxy() {
    const bucket = await createBucket()
    const proxy = await startS3Proxy(bucket.endpoint)
    onCleanup(proxy.close)
    return { proxy, affix: await startAffix({ s3: { ...bucket, endpoint: proxy.url } }) }
  }

  it('clients get answers that they retry, and go on from their offset once it is back', async () => {
    const { affix, proxy } = await behindProxy()
    const path = await halfSent(affix)
    proxy.rule = () => 'reset'
    await expectRefusal(await patch(affix, path, 1000, bytes.subarray(1000)), 503, 'storage_unavailable')
    expect(await offsetOf(affix, path)).toBe(1000)
    await expectAliveButNotReady(affix)

    proxy.heal()
    await expect.poll(() => statusOf(affix, '/readyz')).toBe(200)
    await resumeToEnd(affix, path, bytes)
  })

  it('a file that has all its bytes but cannot be completed never looks complete', async () => {
    const { affix, proxy } = await behindProxy()
    const large = randomBytes(9 * MiB)
    const path = await create(affix, large.length)
    proxy.inject('CompleteMultipartUpload', SLOW_DOWN)
    await expectRefusal(await patch(affix, path, 0, large), 503, 'storage_unavailable')
    expect((await head(affix, path)).status).toBe(423)

    proxy.heal()
    expect(await offsetOf(affix, path)).toBe(large.length)
    await resumeToEnd(affix, path, large)
  })
})

/** Runs a command with a 6 MiB filesystem on `folder`, in a mount namespace that ends with the command. */
function onSmallDisk(folder: string) {
  const mount = 'mount -t tmpfs -o size=6m tmpfs "$0" && exec "$@"'
  return ['unshare', '--user', '--map-root-user', '--mount', 'sh', '-c', mount, folder]
}

const canMount = (await startProcess([...onSmallDisk(tempDir()), 'true']).exited).code === 0

describe.skipIf(!canMount)('on a full disk', () => {
  it.for(stores)('an upload to %s gets 507, and resumes once there is room', async (store) => {
    const dataDir = tempDir('data')
    const affix = await startAffix({ store, dataDir, wrap: onSmallDisk(dataDir) })
    const file = randomBytes(4 * MiB)
    const path = await create(affix, file.length)
    expect((await patch(affix, path, 0, file.subarray(0, MiB))).status).toBe(204)
    const ballast = join(`/proc/${affix.pid}/root`, dataDir, 'ballast')
    await writeFile(ballast, Buffer.alloc(4 * MiB))

    await expectRefusal(await patch(affix, path, MiB, file.subarray(MiB)), 507, 'storage_full')
    expect(await offsetOf(affix, path)).toBe(MiB)
    await rm(ballast)
    await resumeToEnd(affix, path, file)
  })
})
