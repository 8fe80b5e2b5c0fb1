import { once } from 'node:events'
import { createServer } from 'node:net'
import { expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { pdf } from '../support/files.js'
import { client, eventually, openRequest, outcome, succeeded } from '../support/http.js'
import { onCleanup } from '../support/processes.js'

// Logic Apps retries 408, 429 and 5xx. Here a scanner keeps its verdicts back, so that verifying lasts.
const waiting = []
const scanner = createServer((socket) => waiting.push(socket.on('error', () => {}).resume()))
await once(scanner.listen(0, '127.0.0.1'), 'listening')
onCleanup(() => scanner.close())

const affix = await startAffix({ flags: ['--clamd', `127.0.0.1:${scanner.address().port}`] })
// At its start, Affix tries the scanner's settings.
const probe = await eventually(() => waiting.pop())
probe.end()
const api = client(affix)
const FILE = pdf(2000)
const CHUNKED = { 'x-ms-transfer-mode': 'chunked', 'x-ms-content-length': FILE.length }
const RANGE = { 'Content-Range': 'bytes=0-1999/2000' }
const WORKFLOW = { 'User-Agent': 'azure-logic-apps/1.0 (workflow 1f0c; version 0858)' }

const start = async (method, path) =>
  succeeded(await api.call(method, path, { headers: CHUNKED })).headers.location
const busy = (answer) => [...outcome(answer), answer.body.status, answer.headers['retry-after']]

test('a last chunk that is sent again during verification gets 429, and afterwards the one attachment', async () => {
  const logicApps = await start('POST', '/v1/entities/order/logic/attachments?filename=a.pdf')
  const dataverse = await start('PATCH', '/v1/entities/order/dataverse/fields/f?x-ms-file-name=a.pdf')
  const { id } = (await api.post('/v1/uploads', { filename: 'a.pdf', entityType: 'order', entityId: 'own' }))
    .body
  succeeded(await api.call('PUT', `/v1/uploads/${id}/chunks/0`, { body: FILE }))
  const lastChunk = (url) => api.call('PATCH', url, { headers: RANGE, body: FILE })
  const complete = (headers = {}) => api.call('POST', `/v1/uploads/${id}/complete`, { headers })

  // The first two senders give up waiting, as Logic Apps does after two minutes.
  const firsts = [logicApps, dataverse].map((url) => openRequest('PATCH', url, RANGE).request.end(FILE))
  const completing = complete()
  await eventually(() => waiting.length === 3)
  for (const request of firsts) request.destroy()

  const retries = await Promise.all([
    lastChunk(logicApps),
    lastChunk(dataverse),
    complete(WORKFLOW),
    complete(),
  ])
  const retried = [429, 'upload_locked', 429, '5']
  expect(retries.map(busy)).toEqual([retried, retried, retried, [423, 'upload_locked', 423, '1']])

  for (const socket of waiting.splice(0)) socket.end('stream: OK\0')
  await completing
  const answers = {
    logic: await lastChunk(logicApps),
    dataverse: await lastChunk(dataverse),
    own: await complete(),
  }
  expect(Object.values(answers).map(({ status }) => status)).toEqual([200, 204, 200])
  expect(answers.logic.headers.range).toBe('bytes=0-1999')
  for (const [entityId, { headers }] of Object.entries(answers)) {
    expect((await api.list(`order/${entityId}`)).map(({ id }) => id)).toEqual([headers['attachment-id']])
    expect(await api.download(headers['attachment-id'])).toEqual(FILE)
  }
})

test('a stalled chunk that its own retry takes over gets 429 too', async () => {
  const url = await start('PUT', '/v1/entities/order/stalled/attachments?filename=a.pdf')
  const headers = { 'Content-Range': 'bytes=0-999/2000' }
  const stalled = openRequest('PATCH', url, { ...headers, 'Content-Length': 1000 })
  stalled.request.write(FILE.subarray(0, 10))
  const locked = "select from affix.uploads where entity_id = 'stalled' and lock_token is not null"
  await eventually(async () => (await affix.sql(locked)).length > 0)
  const retry = await api.call('PATCH', url, { headers, body: FILE.subarray(0, 1000) })
  expect([retry.status, retry.headers.range]).toEqual([200, 'bytes=0-999'])
  expect(outcome(await stalled.answer)).toEqual([429, 'upload_locked'])
})
