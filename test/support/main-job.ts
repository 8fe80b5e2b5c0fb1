import assert from 'node:assert/strict'
import { createHash, randomBytes } from 'node:crypto'
import { client } from './http.js'
import { tusUpload } from './tus.js'

export interface Job {
  bytes?: Buffer
  chunkSize?: number
  key?: string
}

/** Checks that invoice `id` has exactly one attachment, of these bytes, and gives it. */
export async function expectAttached(url: string, id: string, bytes: Buffer, key?: string) {
  const api = client({ url }, key)
  const items = await api.list(`invoice/${id}`)
  assert.equal(items.length, 1)
  assert.ok((await api.download(items[0].id)).equals(bytes), 'the download differs from the upload')
  return items[0]
}

/** What every way of running Affix must do: take a file over tus, list it and give it back. */
export async function mainJob(url: string, job: Job = {}) {
  const { bytes = randomBytes(3_000_000), chunkSize = 2 ** 20, key } = job
  const id = randomBytes(4).toString('hex')
  const metadata = { filename: 'Größe.bin', sha256: createHash('sha256').update(bytes).digest('hex') }
  await tusUpload(client({ url }, key), `invoice/${id}`, bytes, { chunkSize, metadata })
  return { id, bytes, attachment: await expectAttached(url, id, bytes, key) }
}
