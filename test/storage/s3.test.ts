import { randomBytes, randomUUID } from 'node:crypto'
import { existsSync } from 'node:fs'
import { readdir, readlink, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { SetupError } from '../../src/errors.js'
import { openS3Store } from '../../src/storage/s3/index.js'
import { MiB } from '../support/files.js'
import { has } from '../support/parts.js'
import { expectSealed } from './contract.js'
import { Row } from './row.js'
import { s3Rig } from './s3-rig.js'

/** The sizes of this process's open files in the folder, which have no names left to list. */
async function tempFileSizes(dir: string) {
  const sizes: number[] = []
  for (const descriptor of await readdir('/proc/self/fd')) {
    const path = `/proc/self/fd/${descriptor}`
    if (!(await readlink(path).catch(() => '')).startsWith(dir)) continue
    sizes.push((await stat(path).catch(() => ({ size: 0 }))).size)
  }
  return sizes
}

describe.skipIf(!has('ceph'))('what the S3 store costs', () => {
  it('takes 20 MiB in 1 MiB chunks in 45 requests, 37 MiB up and 17 MiB down, with no cache', async () => {
    const { a, proxy, options } = await s3Rig()
    const bytes = randomBytes(20 * MiB)
    const row = new Row(bytes.length)
    const instances = await Promise.all(
      Array.from({ length: 20 }, () => openS3Store({ ...options, readOnly: true })),
    )
    proxy.resetCounts()
    await row.sendRest(instances, bytes, MiB)
    await row.seal(a)
    await Promise.all(instances.map((instance) => instance.close()))
    expect(proxy.requests).toHaveLength(45)
    expect(proxy.bytesUp / MiB).toBeCloseTo(37, 1)
    expect(proxy.bytesDown / MiB).toBeCloseTo(17, 1)
    expect(row.parts.map((part) => part.size)).toEqual([8 * MiB, 8 * MiB, 4 * MiB])
    await expectSealed(a, row, bytes)
  })

  it('downloads no piece when the chunks come to one instance', async () => {
    const { a, proxy } = await s3Rig()
    const row = new Row(20 * MiB)
    await row.sendRest(a, randomBytes(20 * MiB), MiB)
    await row.seal(a)
    await a.close()
    expect(proxy.requests).toHaveLength(28)
    expect(proxy.requests).not.toContain('GetObject')
  })

  it('stores a small file with one request', async () => {
    const { a, proxy } = await s3Rig()
    const row = new Row(100_000)
    await row.send(a, Buffer.alloc(0))
    await row.sendRest(a, randomBytes(100_000))
    await row.seal(a)
    expect(proxy.requests).toEqual(['PutObject'])
  })

  it('keeps the state small and copies little when chunks are tiny', async () => {
    const { a, proxy } = await s3Rig()
    const [row, bytes] = [new Row(null), randomBytes(150_000)]
    await row.sendRest(a, bytes, 1000)
    expect((row.storeState as { tail: unknown[] }).tail.length).toBeLessThanOrEqual(32)
    expect(proxy.bytesUp).toBeLessThan(3 * bytes.length)
    row.size = bytes.length
    await expectSealed(a, row, bytes)
  })

  it('sizes parts so that the largest allowed file fits in 10,000', async () => {
    const maxSize = 5 * 1024 ** 4
    const { a } = await s3Rig({ maxSize })
    for (const size of [null, maxSize, 50 * 1024 ** 3]) {
      const row = new Row(size)
      await row.send(a, randomBytes(10))
      const { partSize } = row.storeState as { partSize: number }
      expect((size ?? maxSize) / partSize).toBeLessThanOrEqual(10_000)
      expect(partSize).toBeLessThanOrEqual(5 * 1024 ** 3)
    }
  })
})

describe.skipIf(!has('ceph'))('the S3 store among others', () => {
  it('leaves the keys and multipart uploads of others alone', async () => {
    const { a, client, Bucket } = await s3Rig()
    const [row, bytes] = [new Row(9 * MiB), randomBytes(9 * MiB)]
    const keys = [
      `affix-old/${row.id}`,
      `affix/${row.id}.pdf`,
      `affix/${row.id}/x`,
      `affix/nested/${row.id}`,
      row.id,
    ]
    for (const Key of keys) {
      await client.putObject({ Bucket, Key, Body: 'theirs' })
      await client.createMultipartUpload({ Bucket, Key })
    }
    await row.sendRest(a, bytes, 5 * MiB)
    await expectSealed(a, row, bytes)
    await a.free(row.file)

    const { Contents = [] } = await client.listObjectsV2({ Bucket })
    const { Uploads = [] } = await client.listMultipartUploads({ Bucket })
    expect(Contents.map(({ Key }) => Key).sort()).toEqual(keys.toSorted())
    expect(Uploads.map(({ Key }) => Key).sort()).toEqual(keys.toSorted())
    const strangers = []
    for await (const item of a.inventory()) strangers.push(item)
    const stranger = {
      uploadId: null,
      location: expect.stringContaining(`s3://${Bucket}/affix/${row.id}.pdf`),
    }
    expect(strangers).toEqual([stranger, stranger])
  })

  it('has one name however the prefix is written', async () => {
    const { options, Bucket } = await s3Rig()
    for (const [prefix, folder] of [
      ['', ''],
      ['/', ''],
      ['a/b', '/a/b'],
      ['/a/b/', '/a/b'],
      ['Verträge 2024+', '/Verträge 2024+'],
    ] as const) {
      const store = await openS3Store({ ...options, prefix })
      const [row, bytes] = [new Row(100), randomBytes(100)]
      await row.sendRest(store, bytes, 60)
      await expectSealed(store, row, bytes)
      expect(store.name).toBe(`s3://${Bucket}${folder}`)
      await store.close()
    }
  })

  it('serves one client while a hundred others stall in their uploads and downloads', async () => {
    const { a } = await s3Rig()
    const [stored, bytes] = [new Row(MiB / 2), randomBytes(MiB / 2)]
    await stored.sendRest(a, bytes)
    await stored.seal(a)
    for (let client = 0; client < 100; client++) {
      const request = await new Row(20 * MiB).open(a)
      await request.write(randomBytes(100))
      const download = await a.readBytes(stored.file, { start: 0, end: bytes.length })
      onTestFinished(() => request.close().then(() => void download.destroy()))
    }
    const [row, large] = [new Row(9 * MiB), randomBytes(9 * MiB)]
    await row.sendRest(a, large)
    await expectSealed(a, row, large)
  })
})

describe.skipIf(!has('ceph'))('the temp space of the S3 store', () => {
  it.skipIf(!existsSync('/proc/self/fd'))('is three parts a request, in files with no name', async () => {
    const { a, options } = await s3Rig()
    const request = await new Row(100 * MiB).open(a)
    const chunk = randomBytes(MiB)
    let most = 0
    for (let sent = 0; sent < 50; sent++) {
      await request.write(chunk)
      most = Math.max(
        most,
        (await tempFileSizes(options.tempDir)).reduce((sum, size) => sum + size, 0),
      )
      expect(await readdir(options.tempDir)).toEqual([])
    }
    await request.close()
    expect(most).toBeGreaterThanOrEqual(8 * MiB)
    expect(most).toBeLessThanOrEqual(24 * MiB)
    expect(await tempFileSizes(options.tempDir)).toEqual([])
  })

  it('is cleared at a start, with no harm to an instance that shares it', async () => {
    const { a, options } = await s3Rig()
    const [row, bytes] = [new Row(1000), randomBytes(1000)]
    const request = await row.open(a)
    await request.write(bytes)
    await writeFile(join(options.tempDir, `affix-spool-${randomUUID()}`), '')
    await writeFile(join(options.tempDir, 'notes.txt'), 'not ours')
    await (await openS3Store(options)).close()
    expect(await readdir(options.tempDir)).toEqual(['notes.txt'])
    await request.flush()
    await request.close()
    await expectSealed(a, row, bytes)
  })
})

describe.skipIf(!has('ceph'))('opening the S3 store', () => {
  async function refusal(options: Parameters<typeof openS3Store>[0]) {
    const error = await openS3Store(options).catch((error) => error)
    expect(error).toBeInstanceOf(SetupError)
    return error.message
  }

  it('names a missing bucket', async () => {
    const { options } = await s3Rig()
    expect(await refusal({ ...options, bucket: 'no-such-bucket' })).toMatch(
      /"no-such-bucket".*does not exist/,
    )
  })

  it.for(['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY'])('names a wrong %s', async (variable) => {
    const { options } = await s3Rig()
    vi.stubEnv(variable, 'wrong')
    expect(await refusal(options)).toMatch(/the credential is wrong/)
  })

  it('names an endpoint that is dead', async () => {
    const { options, proxy } = await s3Rig()
    await proxy.close()
    expect(await refusal(options)).toMatch(/--s3-endpoint.*ECONNREFUSED/)
  })

  it('writes nothing when it is read-only', async () => {
    const { options, proxy } = await s3Rig()
    await (await openS3Store({ ...options, readOnly: true })).close()
    expect(proxy.requests).toEqual(['ListObjects'])
  })
})
