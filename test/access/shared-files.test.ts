import { describe, expect, test } from 'vitest'
import { runAffix, startAffix } from '../support/affix.js'
import { sha256 } from '../support/files.js'
import { client, outcome, succeeded } from '../support/http.js'

const affix = await startAffix({ flags: ['--api-key', 'erp:secret', '--purge-after', '1s'] })
const admin = client(affix, 'secret')
const as = async (entities, actions) =>
  client(affix, succeeded(await admin.post('/v1/tokens', { subject: 'u', entities, actions })).body.token)
const link = async (api, entity, json) => api.post(`/v1/entities/${entity}/attachments`, json)
const remove = async ({ id }) => succeeded(await admin.call('DELETE', `/v1/attachments/${id}`))

describe('an upload whose file another entity shares', () => {
  test.each([
    ['complete', {}, (id) => admin.post(`/v1/uploads/${id}/complete`)],
    [
      "Logic Apps' last chunk",
      { 'x-ms-transfer-mode': 'chunked' },
      (id) =>
        admin.call('PATCH', `/v1/uploads/${id}/content`, {
          headers: { 'Content-Range': 'bytes 0-2/3' },
          body: 'abc',
        }),
    ],
  ])('does not answer %s with success once its own attachment is gone', async (name, headers, finish) => {
    const isChunks = name === 'complete'
    const entityId = isChunks ? '1' : '2'
    const started = isChunks
      ? await admin.post('/v1/uploads', { filename: 'a', entityType: 'invoice', entityId })
      : await admin.call('POST', `/v1/entities/invoice/${entityId}/attachments?filename=a`, { headers })
    const { id } = started.body
    if (isChunks) await admin.call('PUT', `/v1/uploads/${id}/chunks/0`, { body: 'abc' })
    const own = { id: succeeded(await finish(id)).body.attachmentId }
    const shared = (await link(admin, `case/${entityId}`, { uploadId: id })).body

    await remove(own)
    expect(outcome(await finish(id))).toEqual([410, 'upload_terminated'])
    await admin.post(`/v1/attachments/${own.id}/restore`)
    expect((await finish(id)).body.attachmentId).toBe(own.id)

    await remove(own)
    await affix.sql("update affix.attachments set deleted_at = '2020-01-01' where id = $1", [own.id])
    await affix.run('sweep')
    expect((await admin.get(`/v1/attachments/${own.id}`)).status).toBe(404)
    expect(outcome(await finish(id))).toEqual([410, 'upload_terminated'])
    expect((await admin.get(`/v1/uploads/${id}/attachment`)).status).toBe(404)
    expect(String(await admin.download(shared.id))).toBe('abc')
  })
})

describe('a token learns nothing of an entity that it may not read', async () => {
  const hidden = { filename: 'hidden-name.txt', metadata: '{"salary": "hidden-value"}' }
  const original = await admin.attach('payroll/hidden-id', 'abc', hidden)
  const { uploadId } = original
  const sharing = { uploadId, filename: 'open.txt', metadata: { salary: 'none' } }
  const shared = (await link(admin, 'claim/1', sharing)).body

  test('by linking a file that was shared with it', async () => {
    const api = await as(['claim/*'], ['upload', 'read'])
    expect((await link(api, 'claim/2', { uploadId })).body).toMatchObject(sharing)
    expect((await link(api, 'claim/1', { uploadId })).body).toEqual(shared)
  })

  test.each([
    [['claim/*'], ['upload', 'read', 'delete']],
    [['*'], ['upload']],
    [['*'], ['delete']],
  ])('on any route, with %j and %j', async (entities, actions) => {
    const api = await as(entities, actions)
    const { paths } = (await admin.get('/openapi.json')).body
    const told = []
    for (const [template, methods] of Object.entries(paths)) {
      for (const method of Object.keys(methods).filter((method) => method !== 'delete')) {
        for (const id of [original.id, shared.id, uploadId]) {
          const values = { id, entityType: 'claim', entityId: '3', field: 'f', n: '0' }
          const path = template.replace(/\{(\w+)\}/g, (_, name) => values[name])
          const json = method === 'post' ? (path.includes('/entities/') ? { uploadId } : {}) : undefined
          const headers = { 'Tus-Resumable': '1.0.0' }
          const answer = await api.call(method.toUpperCase(), path, { json, headers })
          told.push(`${method} ${template} ${JSON.stringify(answer.headers)} ${answer.bytes}`)
        }
      }
    }
    expect(told.length).toBeGreaterThan(90)
    expect(told.filter((text) => /hidden-|payroll/.test(text))).toEqual([])
  })

  test('by restoring, which still works', async () => {
    const api = await as(['payroll/*'], ['delete'])
    await remove(original)
    expect((await api.post(`/v1/attachments/${original.id}/restore`)).body).toEqual({
      id: original.id,
      deletedAt: null,
    })
    expect(await admin.list('payroll/hidden-id')).toEqual([original])
  })
})

test('a held version stays in every list, after the one that replaced it, until it is released', async () => {
  const { id } = await admin.attach('contract/1', 'evidence', { field: 'f', filename: 'signed.pdf' })
  const held = (await admin.call('PUT', `/v1/attachments/${id}/hold`)).body
  const newer = await (await as(['contract/1'], ['upload'])).attach('contract/1', '', { field: 'f' })
  for (const query of ['', '?field=f']) expect(await admin.list('contract/1', query)).toEqual([newer, held])
  for (const query of [`sha256=${sha256('evidence')}`, 'filename=signed.pdf'])
    expect((await admin.get(`/v1/attachments?${query}`)).body.items).toEqual([held])
  const download = ['download', 'contract/1', '--field', 'f', '--output', '-', '--server', affix.url]
  expect(await runAffix([...download, '--token', 'secret'])).toMatchObject({ code: 0, stdout: '' })
  await admin.call('DELETE', `/v1/attachments/${id}/hold`)
  expect(await admin.list('contract/1')).toEqual([newer])
})
