import { randomUUID } from 'node:crypto'
import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { DeleteObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3'
import { describe, expect, it } from 'vitest'
import { type Affix, runAffix, startAffix } from '../support/affix.js'
import { bytes, MiB, stored, storedFor } from '../support/files.js'
import { client, send, succeeded } from '../support/http.js'
import { has, stores } from '../support/parts.js'
import { createDatabase, query } from '../support/postgres.js'

async function attach(affix: Affix, filename: string, body: Buffer) {
  const url = `${affix.url}/v1/entities/invoice/42/attachments?filename=${filename}`
  return succeeded(await send('POST', url, { body })).body
}

/** Changes storage behind the server's back. Null removes. */
async function tamper({ s3, dataDir }: Affix, Key: string, Body: Buffer | null) {
  if (!s3) return Body ? writeFile(join(dataDir, 'files', Key), Body) : rm(join(dataDir, 'files', Key))
  const at = { Bucket: s3.bucket, Key }
  await (Body
    ? s3.client.send(new PutObjectCommand({ ...at, Body }))
    : s3.client.send(new DeleteObjectCommand(at)))
}

describe.for(stores)('affix verify on %s', (store) => {
  it('passes sound files, unfinished uploads and a server at work', async () => {
    const affix = await startAffix({ store })
    const api = client(affix)
    for (const size of [0, 1000, 9 * MiB]) await attach(affix, `${size}.bin`, bytes(size))
    const unfinished = succeeded(await api.post('/v1/uploads', { filename: 'half.bin', size: 2000 })).body
    succeeded(await send('PUT', `${affix.url}/v1/uploads/${unfinished.id}/chunks/0`, { body: bytes(1000) }))

    // Each repeat is stored, found to be a duplicate and freed, while the command lists and reads.
    let working = true
    const work = (async () => {
      while (working) await attach(affix, '1000.bin', bytes(1000))
    })()
    const { code, stdout, stderr } = await affix.run('verify')
    working = false
    await work
    expect(stdout).toBe('Files checked: 3 (9.0 MiB). 0 missing, 0 altered, 0 unreadable, 0 orphaned.\n')
    expect(stderr).toContain('Read 3 of 3 files')
    expect(code).toBe(0)
  })

  it('names each missing, altered and orphaned file, fails, and changes nothing', async () => {
    const affix = await startAffix({ store })
    const damage = { gone: null, changed: bytes(1000, 'other'), shorter: bytes(999), longer: bytes(1001) }
    const expected = []
    for (const [filename, content] of Object.entries(damage)) {
      const { id, uploadId } = await attach(affix, filename, bytes(1000, filename))
      const [name = ''] = await storedFor(affix, uploadId)
      await tamper(affix, name, content)
      const attachments = [{ id, entityType: 'invoice', entityId: '42' }]
      expected.push({ kind: content ? 'altered' : 'missing', name, uploadId, filename, attachments })
    }
    const sound = await attach(affix, 'sound', bytes(1000))
    for (const name of ['notes.txt', randomUUID(), `${sound.uploadId}.${'1'.repeat(16)}`]) {
      await tamper(affix, name, bytes(10))
      expected.push({ kind: 'orphaned', name })
    }
    await affix.stop()
    const snapshot = async () => [
      await stored(affix),
      await affix.sql('select xmin::text, * from affix.uploads'),
    ]
    const before = await snapshot()

    const { code, stdout } = await affix.run('verify', '--json')
    const report = JSON.parse(stdout)
    expect(code).toBe(1)
    expect(report).toMatchObject({ files: 5, missing: 1, altered: 3, unreadable: 0, orphaned: 3 })
    for (const { name, ...problem } of expected) {
      expect(report.problems.find(({ location }) => location.endsWith(`/${name}`))).toMatchObject(problem)
    }
    expect((await affix.run('verify')).stdout).toMatch(
      /^missing: .* \("gone"\)\..*\n {2}attachment .* of invoice\/42$/m,
    )
    expect(await snapshot()).toEqual(before)
  })
})

describe('affix verify', () => {
  it('does not set up an empty database', async () => {
    const url = await createDatabase()
    const { code, stderr } = await runAffix(['verify', '--database-url', url])
    expect([code, stderr]).toEqual([1, expect.stringContaining('not set up')])
    expect(await query(url, "select from pg_namespace where nspname = 'affix'")).toEqual([])
  })

  it.skipIf(!has('ceph'))('does not pass files that are in another store, until they are moved', async () => {
    const old = await startAffix({ store: 's3' })
    const [name] = await storedFor(old, (await attach(old, 'a.bin', bytes(1000))).uploadId)
    const moved = await startAffix({ like: old, flags: ['--s3-object-prefix', 'new'] })
    const { code, stdout } = await moved.run('verify')
    expect([code, stdout]).toEqual([1, expect.stringMatching(/^unreadable: .*are in the store/)])

    await tamper(old, `new/${name}`, bytes(1000))
    await moved.sql("update affix.uploads set store = store || '/new'")
    expect(await moved.run('verify')).toMatchObject({ code: 0 })
  })
})
