import { createReadStream, readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { pathToFileURL } from 'node:url'
import { describe, expect, test } from 'vitest'
import { upload } from '../../src/client/node.js'
import { bytes, MiB, pdf, sha256 } from '../support/files.js'
import { on, type Rule, startGateway } from '../support/gateway.js'
import { tempDir } from '../support/processes.js'
import {
  affix,
  api,
  attached,
  EXPIRE,
  entityId,
  expectOnly,
  failure,
  interrupted,
  KiB,
  onDisk,
  stateFolder,
  through,
  to,
  tokenFor,
} from './rig.js'

describe('what is sent', () => {
  const file = pdf(300 * KiB)
  test.each<[string, () => Parameters<typeof upload>[0], string | null]>([
    ['a path', () => onDisk(file, 'Größe 請求書.pdf'), 'Größe 請求書.pdf'],
    ['a file URL', () => pathToFileURL(onDisk(file, 'a b.pdf')), 'a b.pdf'],
    ['a File', () => new File([file], 'a.pdf'), 'a.pdf'],
    ['a view into a larger buffer', () => Buffer.concat([bytes(7), file, bytes(7)]).subarray(7, -7), null],
    ['a stream of a file', () => createReadStream(onDisk(file, 'b.pdf')), 'b.pdf'],
    ['a stream of unknown length', () => Readable.from([file.subarray(0, 9), file.subarray(9)]), null],
    ['a web stream', () => new Blob([file]).stream(), null],
  ])('%s becomes an attachment with the same bytes', async (_, make, filename) => {
    const attachment = await upload(make(), to(affix))
    expect(attachment).toMatchObject({ filename, contentType: 'application/pdf', sha256: sha256(file) })
    expect(await attached()).toEqual([attachment])
    await expectOnly(file)
  })

  test('an empty file is attached', async () => {
    await upload(onDisk(''), to(affix))
    await expectOnly(Buffer.alloc(0))
  })

  test('the entity, field and metadata arrive as written, with a token that may only upload', async () => {
    const where = {
      entityId: 'A/1 &?#é',
      field: 'a&b',
      filename: 'x.txt',
      token: `Bearer ${await tokenFor()}\n`,
    }
    const metadata = { note: 'naïve, 請求', pages: 3, absent: undefined }
    expect(await upload(bytes(2 * MiB), to(affix, { ...where, metadata }))).toMatchObject({
      entityId: 'A/1 &?#é',
      field: 'a&b',
      filename: 'x.txt',
      metadata: { note: 'naïve, 請求', pages: '3' },
    })
  })

  test.each([
    [{ entityId: undefined }, 'entityId is missing'],
    [{ entityType: ' ' }, 'entityType is missing'],
    [{ server: 'files.example' }, 'is not a URL'],
    [{ token: 'a\nb' }, 'line break'],
    [{ token: async () => ({ token: 'a' }) }, 'must be a string'],
    [{ metadata: { 'a b': 1 } }, 'metadata key "a b"'],
    [{ metadata: { a: {} } }, 'must be text'],
    [{ retryForMs: Number.NaN }, 'retryForMs'],
  ])('the option %j is refused by name', async (option, words) => {
    const error = await failure(upload(bytes(9), to(affix, option)))
    expect(error).toMatchObject({ code: 'invalid_option', detail: expect.stringContaining(words) })
  })

  test('an externalId gives its attachment again with no upload, and a conflict is not retried', async () => {
    const [file, other] = [bytes(MiB + 1), bytes(MiB + 1, 'other')]
    const given = {
      externalId: 7,
      originalCreatedAt: new Date('2019-03-04T09:30Z'),
      originalCreatedBy: 'Åsa + Bo',
    }
    const first = await upload(file, to(affix, { ...given, metadata: { externalId: 'mine' } }))
    expect(first).toMatchObject({
      externalId: '7',
      originalCreatedAt: '2019-03-04T09:30:00.000Z',
      originalCreatedBy: 'Åsa + Bo',
      metadata: { externalId: 'mine' },
    })
    await api.call('DELETE', `/v1/attachments/${first.id}`)
    expect(await upload(file, to(affix, given))).toEqual({ ...first, deletedAt: expect.any(String) })
    const error = await failure(upload(other, to(affix, { ...given, onRetry: () => expect.unreachable() })))
    expect(error).toMatchObject({ status: 409, code: 'external_id_conflict' })
    expect((await api.get(`/v1/uploads?entityType=invoice&entityId=${entityId}`)).body.items).toHaveLength(1)
    for (const wrong of [
      { externalId: ' ' },
      { externalId: 2 ** 60 },
      { originalCreatedAt: new Date('soon') },
    ])
      expect((await failure(upload(file, to(affix, wrong)))).code).toBe('invalid_option')
  })

  test('a missing file, a folder and a broken stream attach nothing', async () => {
    const missing = join(tempDir(), 'none')
    async function* broken() {
      yield bytes(9)
      throw new Error('the export failed')
    }
    for (const [open, words] of [
      [() => missing, 'no such file'],
      [() => createReadStream(missing), 'no such file'],
      [() => tempDir(), 'is a folder'],
      [broken, 'the export failed'],
    ] as const) {
      const error = await failure(upload(open(), to(affix)))
      expect(error).toMatchObject({ code: 'file_unreadable', detail: expect.stringContaining(words) })
    }
    expect(await attached()).toEqual([])
  })
})

describe('tokens', () => {
  test.each(['PATCH', 'HEAD'])('a token refused on %s is renewed, and the upload goes on', async (method) => {
    let asked = 0
    const token = () => {
      asked++
      return tokenFor()
    }
    const spoil: Rule = ({ headers }) => void Object.assign(headers, { authorization: 'Bearer spoilt' })
    const gateway = await through([on('PATCH', [2], 'lose-reply'), on(method, [1], spoil)], { token })
    expect(gateway.of(method)[0]?.status).toBe(401)
    expect([asked, gateway.accepted()]).toEqual([2, MiB])
  })

  test('a callback whose tokens are all refused is asked twice', async () => {
    let asked = 0
    const error = await failure(upload(bytes(9), to(affix, { token: () => `wrong-${asked++}` })))
    expect([error.status, error.code, asked]).toEqual([401, 'unauthorized', 2])
  })

  test('a refused token on resuming keeps the upload for a good one', async () => {
    const file = bytes(MiB)
    const gateway = await interrupted(file)
    expect((await failure(upload(file, to(gateway, { token: 'wrong' })))).code).toBe('unauthorized')
    await upload(file, to(gateway))
    expect(gateway.accepted()).toBe(MiB / 2)
  })
})

describe('resuming', () => {
  test('the same file goes on where it stopped, says so, and leaves nothing behind', async () => {
    const path = onDisk(bytes(MiB))
    const gateway = await interrupted(path)
    expect(readdirSync(stateFolder())).toHaveLength(1)
    const sent: number[] = []
    await upload(path, {
      ...to(gateway),
      onProgress: ({ phase, bytes }) => phase === 'sending' && sent.push(bytes),
    })
    expect([gateway.accepted(), sent[0], sent.at(-1)]).toEqual([MiB / 2, MiB / 2, MiB])
    expect(readdirSync(stateFolder())).toEqual([])
    await expectOnly(bytes(MiB))
  })

  test('other bytes of the same name, size and time start anew', async () => {
    const path = onDisk(bytes(MiB, 'old'))
    const { atime, mtime } = statSync(path)
    const gateway = await interrupted(path)
    writeFileSync(path, bytes(MiB, 'new'))
    utimesSync(path, atime, mtime)
    await upload(path, to(gateway))
    expect(gateway.accepted()).toBe(MiB)
    await expectOnly(bytes(MiB, 'new'))
  })

  test.each([{ entityId: 'other' }, { field: 'f' }, { filename: 'b' }, { metadata: { a: 'b' } }])(
    'the same bytes with %j start anew',
    async (change) => {
      const gateway = await interrupted(bytes(MiB))
      expect(await upload(bytes(MiB), to(gateway, change))).toMatchObject(change)
      expect(gateway.accepted()).toBe(MiB)
    },
  )

  test('an upload that expires, between two calls or within one, starts anew', async () => {
    const expire = async () => void (await affix.sql(EXPIRE, [String(entityId)]))
    const gateway = await interrupted(bytes(MiB))
    await expire()
    gateway.rules = [on('PATCH', [2], expire)]
    await upload(bytes(MiB), to(gateway))
    expect(gateway.of('POST')).toHaveLength(2)
    await expectOnly(bytes(MiB))
  })

  test('an upload that finished unseen counts only while its attachment stands', async () => {
    const gateway = await startGateway(affix)
    const finishUnseen = async (file: Buffer) => {
      gateway.rules = [on('PATCH', [1], 'lose-reply')]
      await failure(upload(file, to(gateway, { retryForMs: 0 })))
      return (await attached())[0]
    }
    const kept = await finishUnseen(bytes(9, 'kept'))
    expect(await upload(bytes(9, 'kept'), to(gateway))).toEqual(kept)
    expect(gateway.of('POST')).toHaveLength(1)
    await api.call('DELETE', `/v1/attachments/${kept.id}`)
    await api.call('DELETE', `/v1/attachments/${(await finishUnseen(bytes(9))).id}`)
    await upload(bytes(9), to(gateway))
    await expectOnly(bytes(9))
  })

  test('a file that the entity already has is not sent, unless its metadata differs', async () => {
    const path = onDisk(bytes(2 * MiB))
    const first = await upload(path, to(affix))
    const gateway = await startGateway(affix)
    expect(await upload(path, to(gateway))).toEqual(first)
    expect(gateway.accepted()).toBe(0)
    expect((await upload(path, to(gateway, { metadata: { a: 1 } }))).id).not.toBe(first.id)
  })

  test('calls that race to resume one upload all get the one attachment', async () => {
    const file = bytes(4 * MiB)
    const gateway = await interrupted(file)
    const results = await Promise.all([1, 2, 3].map(() => upload(file, to(gateway))))
    expect(new Set(results.map(({ id }) => id)).size).toBe(1)
    await expectOnly(file)
  })

  test('garbled or unwritable state costs only the resume', async () => {
    const gateway = await interrupted(bytes(MiB))
    for (const name of readdirSync(stateFolder())) writeFileSync(join(stateFolder(), name), '{"val')
    await upload(bytes(MiB), to(gateway))
    process.env.XDG_STATE_HOME = onDisk('not a folder')
    await upload(bytes(MiB), to(gateway))
    await expectOnly(bytes(MiB))
  })
})
