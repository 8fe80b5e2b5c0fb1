import { expect } from 'vitest'
import type { Affix } from '../../support/affix.js'
import { pdf, sha256 } from '../../support/files.js'
import { type Client, succeeded } from '../../support/http.js'

/** The server that is running: first the release, then the current code, both at one address. */
export interface Site {
  affix: Affix
  api: Client
}

/** Stores something with the release, and gives the function that uses it after the upgrade. */
export type Kind = (site: Site, entity: string) => Promise<() => Promise<unknown>>

export const fileFor = (entity: string, size = 3000) => pdf(size, entity)

export function target(entity: string) {
  const [entityType, entityId] = entity.split('/')
  return { entityType, entityId }
}

export const ok = async (answer: ReturnType<Client['get']>) => succeeded(await answer).body

/** Checks that the entity has exactly these files, newest first. */
export async function expectFiles({ api }: Site, entity: string, ...files: Buffer[]) {
  const items = await api.list(entity)
  const downloads = await Promise.all(items.map(({ id }) => api.download(id)))
  expect(downloads.map(sha256)).toEqual(files.map(sha256))
  expect(items.map((item) => item.sha256)).toEqual(files.map(sha256))
  return items
}

/** Starts a chunked upload and sends its first chunk. Gives its path. */
export async function startChunked({ api }: Site, values: object, chunk: Buffer) {
  const path = `/v1/uploads/${(await ok(api.post('/v1/uploads', { filename: 'a.pdf', ...values }))).id}`
  await ok(api.call('PUT', `${path}/chunks/0`, { body: chunk }))
  return path
}

/** Sweeps as if a year had passed for the attachments and uploads of this entity. */
export async function sweepLater({ affix }: Site, entity: string) {
  for (const [table, column] of [
    ['attachments', 'deleted_at'],
    ['uploads', 'expires_at'],
    ['batches', 'expires_at'],
  ]) {
    const update = `update affix.${table} set ${column} = ${column} - interval '1 year'`
    await affix.sql(`${update} where entity_type || '/' || entity_id = $1`, [entity])
  }
  expect(await affix.run('sweep')).toMatchObject({ code: 0 })
}
