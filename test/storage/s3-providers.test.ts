import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { SetupError } from '../../src/errors.js'
import { openS3Store } from '../../src/storage/s3/index.js'
import { MiB } from '../support/files.js'
import { has } from '../support/parts.js'
import { expectSealed } from './contract.js'
import { Row } from './row.js'
import { DENIED } from './s3-proxy.js'
import { s3Rig } from './s3-rig.js'

/** The right that AWS asks for each request. */
const RIGHT_FOR = {
  ListObjects: 's3:ListBucket',
  ListMultipartUploads: 's3:ListBucketMultipartUploads',
  PutObject: 's3:PutObject',
  CreateMultipartUpload: 's3:PutObject',
  UploadPart: 's3:PutObject',
  CompleteMultipartUpload: 's3:PutObject',
  GetObject: 's3:GetObject',
  HeadObject: 's3:GetObject',
  DeleteObjects: 's3:DeleteObject',
  AbortMultipartUpload: 's3:AbortMultipartUpload',
  ListParts: 's3:ListMultipartUploadParts',
}
const bytes = randomBytes(9 * MiB)

async function contents({ client, Bucket }) {
  const { Contents = [] } = await client.listObjectsV2({ Bucket })
  const { Uploads = [] } = await client.listMultipartUploads({ Bucket })
  return [...Contents, ...Uploads].map(({ Key }) => Key)
}

/** Starts a store, and takes a file through pieces, parts, a read and its removal. */
async function storeAndFree(rig) {
  const store = await openS3Store(rig.options)
  const row = new Row(bytes.length)
  await row.sendRest([store, rig.a], bytes, 3 * MiB)
  await expectSealed(store, row, bytes)
  await store.free(row.file)
  await store.close()
  expect(await contents(rig)).toEqual([])
  return row
}

describe.skipIf(!has('ceph'))('the start probe', () => {
  it.for([false, true])('names each missing right (an absent key is a 403: %s)', async (hidesAbsence) => {
    const { options, proxy } = await s3Rig()
    proxy.hidesAbsence = hidesAbsence
    for (const [operation, right] of Object.entries(RIGHT_FOR)) {
      proxy.inject(operation, DENIED)
      const error = await openS3Store(options).catch((error) => error)
      expect(error, operation).toBeInstanceOf(SetupError)
      expect(error.message).toMatch(new RegExp(`Allow .*${right}\\b`))
      if (['GetObject', 'UploadPart'].includes(operation)) expect(error.message).toContain('kms:Decrypt')
    }
  })

  it('needs exactly the rights of the documented policy', async () => {
    const page = readFileSync(new URL('../../docs/guides/s3.md', import.meta.url), 'utf8')
    const allowed = JSON.parse(/```json\n(.*?)```/s.exec(page)[1]).Statement.flatMap(({ Action }) => Action)
    const rig = await s3Rig()
    await (await openS3Store(rig.options)).close()
    const probed = new Set(rig.proxy.requests)
    expect(new Set([...probed].map((operation) => RIGHT_FOR[operation]))).toEqual(new Set(allowed))
    await storeAndFree(rig)
    expect(new Set(rig.proxy.requests)).toEqual(probed)
  })

  it('clears up after a failed start and after one killed long ago, but not after one under way', async () => {
    const rig = await s3Rig()
    const { options, proxy, client, Bucket } = rig
    proxy.inject('UploadPart', DENIED)
    await expect(openS3Store(options)).rejects.toThrow(SetupError)
    expect(await contents(rig)).toEqual([])
    proxy.heal()
    const [old, recent] = [Date.now() - 2 * 3_600_000, Date.now()].map((at) => `affix/.affix-probe-${at}-00`)
    for (const Key of [old, recent]) {
      await client.putObject({ Bucket, Key, Body: 'x' })
      await client.createMultipartUpload({ Bucket, Key })
    }
    await (await openS3Store(options)).close()
    expect(await contents(rig)).toEqual([recent, recent])
    expect((await rig.a.inventory()[Symbol.asyncIterator]().next()).done).toBe(true)
  })

  it('passes on a full bucket and after a lost reply, and is no part of a readiness check', async () => {
    const { a, options, proxy } = await s3Rig()
    await a.check()
    expect(proxy.requests).toEqual(['ListObjects'])
    proxy.inject('PutObject', { status: 403, code: 'QuotaExceeded' })
    await (await openS3Store(options)).close()
    proxy.inject('CompleteMultipartUpload', 'lose-reply', 1)
    await (await openS3Store(options)).close()
    expect(proxy.faults).toBe(2)
  })
})

describe.skipIf(!has('ceph'))('a provider', () => {
  it.for([
    [501, 'NotImplemented'],
    [400, 'InvalidArgument'],
    [405, 'MethodNotAllowed'],
  ])('that answers DeleteObjects with %s is asked once by each instance', async ([status, code]) => {
    const rig = await s3Rig()
    rig.proxy.inject('DeleteObjects', { status, code })
    await storeAndFree(rig)
    expect(rig.proxy.faults).toBeLessThanOrEqual(2)
    expect(rig.proxy.requests).toContain('DeleteObject')
  })

  it('is sent no checksum header but Content-MD5', async () => {
    const rig = await s3Rig()
    const sent = new Set()
    rig.proxy.rule = (operation, { headers }) => {
      for (const name of Object.keys(headers))
        if (/checksum|trailer|md5/.test(name)) sent.add(`${operation} ${name}`)
      return null
    }
    await storeAndFree(rig)
    expect([...sent].sort()).toEqual(
      ['DeleteObjects', 'PutObject', 'UploadPart'].map((name) => `${name} content-md5`),
    )
  })

  it('that answers 403 for an absent key stores files, and tells a lost one from a refused one', async () => {
    const rig = await s3Rig()
    const { a, proxy } = rig
    proxy.hidesAbsence = true
    const freed = await storeAndFree(rig)
    expect(await a.measure(freed.file)).toBe(null)
    await expect(freed.read(a)).rejects.toMatchObject({ code: 'file_missing' })

    const kept = new Row(10)
    await kept.sendRest(a, randomBytes(10))
    proxy.inject('GetObject', DENIED)
    await expect(kept.read(a)).rejects.toMatchObject({ code: 'storage_unavailable' })
    proxy.rule = () => DENIED
    await expect(freed.read(a)).rejects.toMatchObject({ code: 'storage_unavailable' })
  })
})
