import { expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { sha256 } from '../support/files.js'
import { client, outcome, succeeded } from '../support/http.js'
import { BYTES, metadata, tus } from '../support/tus.js'

const affix = await startAffix()
const api = client(affix)
let serial = 0

/** A batch whose one field already has a verified draft. */
async function withDraft() {
  const entityId = String(++serial)
  const batch = (await api.post('/v1/batches', { entityType: 'b', entityId, fields: ['f'] })).body.id
  const join = (more) => api.post('/v1/uploads', { filename: 'a', batch, field: 'f', ...more })
  async function send(text, more) {
    const { id } = succeeded(await join({ size: text.length, ...more })).body
    succeeded(await api.call('PUT', `/v1/uploads/${id}/chunks/0`, { body: text }))
    return id
  }
  const complete = () => api.post(`/v1/batches/${batch}/complete`)
  const attached = async () => String(await api.download(succeeded(await complete()).body.attachments[0].id))
  succeeded(await api.post(`/v1/uploads/${await send('draft')}/complete`))
  return { batch, entityId, join, send, complete, attached }
}

const wrong = { sha256: sha256('something else') }

test.each(
  Object.entries({
    "failed its digest at the batch's complete": async ({ send, complete }) => {
      await send('final', wrong)
      expect(outcome(await complete())).toEqual([422, 'digest_mismatch'])
    },
    'failed its digest at its own complete': async ({ send }) =>
      api.post(`/v1/uploads/${await send('final', wrong)}/complete`),
    'failed in the tus request that made it': ({ batch }) => {
      const checksum = { 'Upload-Checksum': `sha1 ${Buffer.alloc(20).toString('base64')}` }
      const headers = { ...BYTES, ...metadata({ batch, field: 'f' }), ...checksum, 'Upload-Length': 5 }
      return tus(api).post(null, headers, 'final')
    },
    'failed the digest of its first chunk': async ({ join }) => {
      const path = `/v1/uploads/${(await join()).body.id}/chunks/0?sha256=${wrong.sha256}`
      expect((await api.call('PUT', path, { body: 'final' })).body.code).toBe('chunk_digest_mismatch')
    },
    'still waits for a partial': async ({ batch }) => {
      const partial = await tus(api).create(null, 5, { 'Upload-Concat': 'partial' })
      const headers = { 'Upload-Concat': `final;${partial}`, ...metadata({ batch, field: 'f' }) }
      succeeded(await tus(api).post(null, headers))
    },
    'is half sent': ({ send }) => send('fin', { size: 5 }),
    'expired half sent': async ({ send }) => {
      const id = await send('fin', { size: 5 })
      await affix.sql("update affix.uploads set expires_at = now() - interval '1s' where id = $1", [id])
      expect(outcome(await api.post(`/v1/uploads/${id}/complete`))).toEqual([410, 'upload_expired'])
    },
  }),
)('a draft is not attached in place of a replacement that %s', async (_, replace) => {
  const open = await withDraft()
  await replace(open)
  expect((await open.complete()).body).toMatchObject({
    code: 'batch_incomplete',
    missing: ['f'],
    detail: expect.stringContaining('The latest upload for "f"'),
  })
  expect((await api.get(`/v1/batches/${open.batch}`)).body.missing).toEqual(['f'])
  expect(await api.list(`b/${open.entityId}`)).toEqual([])
  await open.send('final')
  expect(await open.attached()).toBe('final')
})

test('deleting a replacement goes back to the draft', async () => {
  const { send, attached } = await withDraft()
  succeeded(await api.call('DELETE', `/v1/uploads/${await send('fin', { size: 5 })}`))
  expect(await attached()).toBe('draft')
})

test('a batch takes 1,000 uploads and no more, even at once, and can still be completed', async () => {
  const { batch, join, attached } = await withDraft()
  await affix.sql(
    `insert into affix.uploads (id, state, protocol, auto_finish, batch_id, field, metadata, digests, store, bytes,
      owner, created_by, expires_at)
    select gen_random_uuid(), 'terminated', 'chunks', false, $1, 'f', '{}', '{}', 'disk', 'freed', 'key:a', 'a', now()
    from generate_series(1, 997)`,
    [batch],
  )
  const answers = await Promise.all([1, 2, 3, 4].map(() => join()))
  expect(answers.map(({ status }) => status).sort()).toEqual([201, 201, 400, 400])
  const byTus = await tus(api).post(null, { 'Upload-Length': 1, ...metadata({ batch, field: 'f' }) })
  expect(byTus.body).toMatchObject({ code: 'limit_exceeded', detail: expect.stringContaining('1,000') })
  expect(await attached()).toBe('draft')
})
