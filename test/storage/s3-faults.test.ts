import { randomBytes } from 'node:crypto'
import { describe, expect, it } from 'vitest'
import { MiB } from '../support/files.js'
import { has } from '../support/parts.js'
import { expectSealed } from './contract.js'
import { Row } from './row.js'
import { SLOW_DOWN } from './s3-proxy.js'
import { s3Rig } from './s3-rig.js'

const UNAVAILABLE = { code: 'storage_unavailable' }
const MISSING = { code: 'file_missing' }
const bytes = randomBytes(9 * MiB)

describe.skipIf(!has('ceph'))('the S3 store under faults', () => {
  it('retries each kind of request after a refusal, a reset and a lost reply', async () => {
    const { a, b, proxy } = await s3Rig()
    for (const fault of [SLOW_DOWN, 'reset', 'lose-reply'] as const) {
      const met = new Set<string>()
      proxy.rule = (operation) => (met.has(operation) ? null : met.add(operation) && fault)
      const row = new Row(bytes.length)
      await row.sendRest([a, b], bytes, 5 * MiB)
      await expectSealed(a, row, bytes)
      expect([...met]).toEqual(
        expect.arrayContaining([
          'PutObject',
          'GetObject',
          'CreateMultipartUpload',
          'CompleteMultipartUpload',
        ]),
      )
    }
  })

  it('sends a body again that was damaged on its way', async () => {
    const { a, proxy } = await s3Rig()
    for (const operation of ['PutObject', 'UploadPart']) {
      proxy.inject(operation, 'corrupt', 1)
      const row = new Row(bytes.length)
      await row.sendRest(a, bytes, 5 * MiB)
      await expectSealed(a, row, bytes)
    }
    expect(proxy.faults).toBe(2)
  })

  it('keeps the committed tail while its replacement cannot be stored', async () => {
    const { a, b, proxy } = await s3Rig()
    const row = new Row(bytes.length)
    await row.send(a, bytes.subarray(0, MiB))
    proxy.inject('UploadPart', SLOW_DOWN)
    await expect(row.sendRest(a, bytes)).rejects.toMatchObject(UNAVAILABLE)
    expect(row.offset).toBe(MiB)
    proxy.heal()
    await row.sendRest(b, bytes)
    await expectSealed(b, row, bytes)
  })

  it('commits no later part after an earlier one failed', async () => {
    const { a, proxy } = await s3Rig()
    const row = new Row(bytes.length)
    proxy.inject('UploadPart', { status: 403, code: 'AccessDenied' }, 1)
    await expect(row.sendRest(a, bytes)).rejects.toMatchObject(UNAVAILABLE)
    expect([row.offset, row.parts]).toEqual([0, []])
  })

  it('is not harmed by a part with other bytes that lands late', async () => {
    const { a, b, proxy } = await s3Rig()
    const row = new Row(bytes.length)
    proxy.inject('UploadPart', 'late', 1)
    await row.send(a, randomBytes(bytes.length), { flush: false })
    await row.sendRest(b, bytes)
    expect(await proxy.landLate()).toBe(1)
    await expectSealed(b, row, bytes)
  })

  it('is not harmed by a whole small file with other bytes that lands after sealing', async () => {
    const { a, b, proxy } = await s3Rig()
    const [row, small] = [new Row(1000), randomBytes(1000)]
    proxy.inject('PutObject', 'late')
    await expect(row.send(a, randomBytes(1000))).rejects.toMatchObject(UNAVAILABLE)
    proxy.heal()
    await row.sendRest(b, small)
    await row.seal(b)
    expect(await proxy.landLate()).toBeGreaterThan(0)
    expect(await row.read(b)).toEqual(small)
    await b.free(row.file)
    expect(await row.items(b)).toEqual([])
  })

  it('clears the piece of a writer that died before its commit', async () => {
    const { a, b } = await s3Rig()
    const [row, small] = [new Row(1000), randomBytes(1000)]
    const request = await row.open(a)
    await request.write(small)
    await expect(request.writer.flush(() => Promise.reject(new Error('killed')))).rejects.toThrow()
    await row.sendRest(b, small)
    expect(await row.items(b)).toHaveLength(2)
    await expectSealed(b, row, small)
  })

  it('sends the right bytes straight to the parts of a refused chunk', async () => {
    const { a, proxy } = await s3Rig()
    const row = new Row(bytes.length)
    await row.send(a, randomBytes(bytes.length), { flush: false })
    await row.sendRest(a, bytes)
    expect(proxy.requests).not.toContain('PutObject')
    await expectSealed(a, row, bytes)
  })

  it('sends the same bytes straight to a part whose request is in doubt', async () => {
    const { a, b, proxy } = await s3Rig()
    const row = new Row(bytes.length)
    proxy.inject('UploadPart', 'late', 1)
    await row.send(a, bytes, { flush: false })
    await row.sendRest(b, bytes)
    expect(await proxy.landLate()).toBe(1)
    expect(proxy.requests).not.toContain('PutObject')
    await expectSealed(b, row, bytes)
  })

  it('seals at the next try when a late part with other bytes lands just before the completion', async () => {
    const { a, proxy } = await s3Rig()
    const row = new Row(bytes.length)
    proxy.inject('UploadPart', 'late', 1)
    await row.send(a, randomBytes(bytes.length), { flush: false })
    await row.sendRest(a, bytes)
    proxy.inject('CompleteMultipartUpload', 'after-late')
    await expect(row.seal(a)).rejects.toMatchObject(UNAVAILABLE)
    await expectSealed(a, row, bytes)
  })

  it('deletes again when S3 fails one key', async () => {
    const { a, proxy, client, Bucket } = await s3Rig()
    const row = new Row(1000)
    await row.send(a, randomBytes(500))
    proxy.inject('DeleteObjects', 'key-error', 1)
    await a.free(row.file)
    expect([proxy.faults, (await client.listObjectsV2({ Bucket })).Contents]).toEqual([1, undefined])
  })

  it('completes when a part has been given a new ETag', async () => {
    const { a, proxy } = await s3Rig()
    const row = new Row(bytes.length)
    proxy.inject('UploadPart', 'other-etag', 1)
    await row.sendRest(a, bytes)
    await expectSealed(a, row, bytes)
    expect(proxy.requests).toContain('ListParts')
  })

  it('never takes an aborted multipart upload for a complete one', async () => {
    const { a, client, Bucket } = await s3Rig()
    for (const declared of [bytes.length, null]) {
      const row = new Row(declared)
      await row.sendRest(a, bytes)
      row.size = bytes.length
      const UploadId = row.storeState?.multipartId as string
      await client.abortMultipartUpload({ Bucket, Key: `affix/${row.id}`, UploadId })
      await expect(row.seal(a)).rejects.toMatchObject(MISSING)
      await expect(row.read(a)).rejects.toMatchObject(MISSING)
    }
  })

  it('does not take what sealing has cleared for lost bytes', async () => {
    const { a } = await s3Rig()
    // Made from parts; and lying in one piece, beside the multipart upload of a chunk that was refused.
    for (const content of [bytes, bytes.subarray(0, 1000)]) {
      const row = new Row(null)
      await row.send(a, bytes, { flush: false, checked: false })
      await row.sendRest(a, content)
      const check = () => a.checkKept(row.file, row.lock().ledger)
      await check()
      row.size = content.length
      await expectSealed(a, row, content)
      await check()
      await a.free(row.file)
      await expect(check()).rejects.toMatchObject(MISSING)
    }
  })

  it('refuses to build on a piece that was altered', async () => {
    const { a, b, client, Bucket } = await s3Rig()
    const [row, small] = [new Row(1000), randomBytes(1000)]
    await row.send(a, small.subarray(0, 500))
    const { Contents } = await client.listObjectsV2({ Bucket })
    await client.putObject({ Bucket, Key: Contents?.[0]?.Key, Body: randomBytes(500) })
    await expect(row.sendRest(b, small)).rejects.toMatchObject(MISSING)
  })

  it('reads on after a cut, and fails rather than end short', async () => {
    const { a, proxy } = await s3Rig()
    const row = new Row(bytes.length)
    await row.sendRest(a, bytes)
    await row.seal(a)
    proxy.inject('GetObject', 'cut-reply', 2)
    expect((await row.read(a)).equals(bytes)).toBe(true)
    let requests = 0
    proxy.rule = () => (requests++ === 0 ? 'cut-reply' : SLOW_DOWN)
    await expect(row.read(a)).rejects.toMatchObject(UNAVAILABLE)
  })

  it('gives up on a server that never answers', async () => {
    const { a, proxy } = await s3Rig({ networkTimeoutMs: 1500 })
    proxy.inject('PutObject', 'hang')
    await expect(new Row(10).send(a, randomBytes(10))).rejects.toMatchObject(UNAVAILABLE)
  })

  it('reports a full bucket as full', async () => {
    const { a, proxy } = await s3Rig()
    proxy.inject('PutObject', { status: 403, code: 'QuotaExceeded' })
    await expect(new Row(10).send(a, randomBytes(10))).rejects.toMatchObject({ code: 'storage_full' })
  })
})
