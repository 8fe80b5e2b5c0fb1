import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, beforeEach, expect } from 'vitest'
import { upload } from '../../src/client/node.js'
import { type Affix, startAffix } from '../support/affix.js'
import { bytes, MiB, sha256 } from '../support/files.js'
import { on, type Rule, startGateway } from '../support/gateway.js'
import { type Client, client } from '../support/http.js'
import { tempDir } from '../support/processes.js'

// Importing this gives a test file its server, and each of its tests a new entity and state folder.

export const KEY = 'a-key-for-the-client-tests-0123456789'
export const KiB = 1024
export const EXPIRE =
  "update affix.uploads set expires_at = now() - interval '1 day' where entity_id = $1 and state = 'receiving'"
export let affix: Affix
export let api: Client
export let entityId = 0

beforeAll(async () => {
  affix = await startAffix({ flags: ['--api-key', KEY, '--chunk-size', '256KiB', '--max-size', '8MiB'] })
  api = client(affix, KEY)
})

beforeEach(() => {
  entityId++
  process.env.XDG_STATE_HOME = tempDir('state')
})

export const to = (server: { url: string }, more = {}) => ({
  server: server.url,
  token: KEY,
  entityType: 'invoice',
  entityId,
  ...more,
})
export const attached = () => api.list(`invoice/${entityId}`)
export const stateFolder = () => join(process.env.XDG_STATE_HOME as string, 'affix')
export const failure = (promise: Promise<unknown>) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  )
export const tokenFor = async (more = {}) =>
  (await api.post('/v1/tokens', { subject: 'u', entities: ['invoice/*'], actions: ['upload'], ...more })).body
    .token

export function onDisk(content: Uint8Array | string, name = 'file.bin') {
  const path = join(tempDir('files'), name)
  writeFileSync(path, content)
  return path
}

export async function expectOnly(file: Uint8Array) {
  const items = await attached()
  expect(items).toHaveLength(1)
  expect(sha256(await api.download(items[0].id))).toBe(sha256(file))
}

/** Sends a 1 MiB file through a gateway with these rules, and checks that one upload of it was attached. */
export async function through(rules: Rule[], options = {}) {
  const gateway = await startGateway(affix, ...rules)
  const file = bytes(MiB, entityId)
  await upload(file, to(gateway, options))
  await expectOnly(file)
  expect(gateway.of('POST').filter(({ status }) => status === 201)).toHaveLength(1)
  return gateway
}

/** Leaves an upload with two chunks stored, and gives the gateway with its record cleared. */
export async function interrupted(file: string | Uint8Array, options = {}) {
  const controller = new AbortController()
  const stop = () => controller.abort(new Error('enough')) ?? ('hang' as const)
  const gateway = await startGateway(affix, on('PATCH', [3], stop))
  await expect(upload(file, to(gateway, { ...options, signal: controller.signal }))).rejects.toThrow('enough')
  gateway.seen.length = 0
  return gateway
}
