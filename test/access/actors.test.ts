import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'csv-parse/sync'
import { expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { client, eventually, succeeded } from '../support/http.js'

const affix = await startAffix({ flags: ['--api-key', 'erp:secret'] })
const admin = client(affix, 'secret')
const as = async (subject) =>
  client(
    affix,
    succeeded(await admin.post('/v1/tokens', { subject, entities: ['*'], actions: ['upload', 'read'] })).body
      .token,
  )

test("every event tells a key from a token of the same name, also through a URL or on the sender's behalf", async () => {
  const callers = { key: admin, token: await as('erp') }
  for (const [entityType, api] of Object.entries(callers)) {
    const { id } = await api.attach(`${entityType}/1`, 'abc')
    await client(affix).get((await api.post(`/v1/attachments/${id}/download-url`)).body.url)
    await api.post('/v1/uploads', { filename: 'left', size: 0, entityType, entityId: '1' })
  }
  // As a crash leaves an upload that was completed but not yet verified.
  await affix.sql("update affix.uploads set auto_finish = true where filename = 'left'")
  await affix.run('sweep')
  const attaching = ['upload.verified', 'attachment.created']
  for (const kind of Object.keys(callers)) {
    const events = await admin.events(`entityType=${kind}`)
    expect(events.map(({ type, actor, data }) => [type, actor, data.actorKind])).toEqual(
      [...attaching, 'attachment.downloaded', ...attaching].map((type) => [type, 'erp', kind]),
    )
    expect(Object.keys(events[0])).toHaveLength(12)
  }
})

test('a token cannot pass for the sweep, or for a caller with no credential', async () => {
  for (const subject of ['affix:sweep', 'anonymous']) await (await as(subject)).attach('posing/1', subject)
  await admin.post('/v1/uploads', { filename: 'idle', entityType: 'posing', entityId: '1' })
  await affix.sql("update affix.uploads set expires_at = now() - interval '1s' where filename = 'idle'")
  await affix.run('sweep')
  const events = (await admin.events('entityType=posing')).filter(({ type }) => type !== 'upload.verified')
  expect(events.map(({ actor, data }) => `${actor} ${data.actorKind}`)).toEqual([
    'affix:sweep token',
    'anonymous token',
    'affix:sweep sweep',
  ])
})

test('controls and direction overrides reach no log and no terminal, and JSON keeps them exactly', async () => {
  const RAW = /[\u007f-\u009f\u202a-\u202e\u2066-\u2069]/
  const [subject, entityId, note] = ['ann\u202egpj', '1\u2066x', 'a\u009b31m\u0085\u007f\u202e']
  const api = await as(subject)
  const entity = `odd/${encodeURIComponent(entityId)}`
  const { uploadId } = await api.attach(entity, 'abc', { metadata: JSON.stringify({ note }) })
  await api.get(`/v1/attachments/${encodeURIComponent(note)}`, { headers: { 'X-Request-Id': 'odd-one' } })
  const logged = await eventually(() => /^.*"odd-one".*\n/m.exec(affix.logs())?.[0])
  expect(JSON.parse(logged)).toMatchObject({ actor: subject, detail: expect.stringContaining(note) })
  expect(affix.logs()).not.toMatch(RAW)

  for (const name of [uploadId, note]) writeFileSync(join(affix.dataDir, 'files', name), 'xyz')
  async function printed(...args) {
    const { stdout, stderr } = await affix.run(...args)
    expect(stdout + stderr).not.toMatch(RAW)
    return stdout || stderr
  }
  const audit = ['audit', '--entity-type', 'odd', '--type', 'attachment.created']
  const data = { metadata: { note } }
  expect(JSON.parse(await printed(...audit))).toMatchObject({ actor: subject, entityId, data })
  const [row] = parse(await printed(...audit, '--format', 'csv'), { bom: true, columns: true })
  expect(row.actor).toBe('ann\\u202egpj')
  expect(JSON.parse(row.data)).toMatchObject(data)
  expect(await printed('verify')).toContain('of odd/1\\u2066x')
  expect(JSON.parse(await printed('verify', '--json')).problems).toMatchObject([
    { attachments: [{ entityId }] },
    { location: expect.stringContaining(note) },
  ])
  expect(await printed('audit', '--since', note)).toContain('a\\u009b31m')
})
