import { request } from 'node:http'
import { expect } from 'vitest'
import type { Affix } from '../support/affix.js'

const TUS = { 'Tus-Resumable': '1.0.0' }
const patchHeaders = (offset: number) => ({
  ...TUS,
  'Upload-Offset': String(offset),
  'Content-Type': 'application/offset+octet-stream',
})

/** Gives the new upload's path, which is good on every instance. */
export async function create(affix: Affix, size: number, entityId = '1') {
  const answer = await fetch(`${affix.url}/files?entityType=case&entityId=${entityId}`, {
    method: 'POST',
    headers: { ...TUS, 'Upload-Length': String(size) },
  })
  expect(answer.status).toBe(201)
  return new URL(answer.headers.get('Location') as string, affix.url).pathname
}

export function head(affix: Affix, path: string) {
  return fetch(affix.url + path, { method: 'HEAD', headers: TUS })
}

export function patch(affix: Affix, path: string, offset: number, body: Buffer) {
  return fetch(affix.url + path, { method: 'PATCH', headers: patchHeaders(offset), body })
}

/** Sends the first `sent` bytes of a body and stalls. `finish` sends the rest. */
export function stalledPatch(affix: Affix, path: string, offset: number, body: Buffer, sent: number) {
  const headers = { ...patchHeaders(offset), 'Content-Length': body.length }
  const patching = request(affix.url + path, { method: 'PATCH', headers, agent: false })
  const status = new Promise((resolve) => {
    patching.on('response', (answer) => resolve(answer.resume().statusCode)).on('error', () => resolve('cut'))
  })
  patching.write(body.subarray(0, sent))
  return { status, finish: () => patching.end(body.subarray(sent)) }
}

export async function untilLocked(affix: Affix, count = 1) {
  const locked = () => affix.sql('select from affix.uploads where lock_token is not null')
  await expect.poll(locked).toHaveLength(count)
}

/** Asks as a client does, again after each 423. Any other refusal would make a client start over. */
export async function offsetOf(affix: Affix, path: string) {
  await expect.poll(async () => (await head(affix, path)).status).not.toBe(423)
  const answer = await head(affix, path)
  expect(answer.status).toBe(200)
  return Number(answer.headers.get('Upload-Offset'))
}

export async function expectAttached(affix: Affix, bytes: Buffer, entityId = '1') {
  const { items } = await (await fetch(`${affix.url}/v1/entities/case/${entityId}/attachments`)).json()
  expect(items).toHaveLength(1)
  const content = await fetch(`${affix.url}/v1/attachments/${items[0].id}/content`)
  expect(bytes.equals(Buffer.from(await content.arrayBuffer())), 'the attached bytes are those sent').toBe(
    true,
  )
}

export async function resumeToEnd(affix: Affix, path: string, bytes: Buffer, entityId = '1') {
  const offset = await offsetOf(affix, path)
  if (offset < bytes.length)
    expect((await patch(affix, path, offset, bytes.subarray(offset))).status).toBe(204)
  await expectAttached(affix, bytes, entityId)
}
