import { beforeAll, expect, test } from 'vitest'
import { type Affix, startAffix } from '../support/affix.js'
import { user } from '../support/command.js'
import { type Client, client } from '../support/http.js'

const KEY = 'a-key-for-the-change-tests-0123456789'
let affix: Affix
let api: Client

beforeAll(async () => {
  affix = await startAffix({ flags: ['--api-key', KEY, '--retain', 'ledger=10y'] })
  api = client(affix, KEY)
})

const idsOf = async (entity, query) => (await api.list(entity, query)).map(({ id }) => id)

test('a list piped into delete and restore changes those attachments, not the ids in their names', async () => {
  const other = await api.attach('case/2', 'other')
  const made = [await api.attach('case/1', 'a', { filename: other.id }), await api.attach('case/1', 'b')]
  const ids = made.map(({ id }) => id).reverse()
  const me = user(affix, KEY)
  expect(await me.run('delete -', { input: (await me.run('list case/1')).stdout })).toMatchObject({
    code: 0,
    stdout: `${ids.join('\n')}\n`,
    stderr: 'Deleted 2 attachments.\n',
  })
  expect([await idsOf('case/1'), await idsOf('case/2')]).toEqual([[], [other.id]])
  const input = JSON.stringify(await api.list('case/1', '?deleted=true'))
  expect((await me.run('restore -', { input })).code).toBe(0)
  expect(await idsOf('case/1')).toEqual(ids)
})

test('a hold, a retention period and a wrong id each fail alone, with their cause', async () => {
  const [held, free] = [await api.attach('case/3', 'held'), await api.attach('case/3', 'free')]
  const retained = await api.attach('ledger/1', 'retained')
  const me = user(affix, KEY)
  expect((await me.run(`hold {${held.id.toUpperCase()}}`)).code).toBe(0)
  const ids = [held.id, retained.id, crypto.randomUUID(), 'case/3', free.id]
  const { code, stdout, stderr } = await me.run(['delete', ...ids, '--json'])
  expect(code).toBe(1)
  expect(JSON.parse(stdout).map(({ id, error }) => [id, error?.code])).toEqual(
    ['attachment_held', 'attachment_retained', 'not_found', 'invalid_id', undefined].map((x, i) => [
      ids[i],
      x,
    ]),
  )
  expect(stderr).toMatch(/legal hold.*affix hold --release.*\n.*retained; this one until 20\d\d/)
  expect(stderr).toContain('Deleted 1 of 5 attachments.')
  expect(await idsOf('case/3')).toEqual([held.id])
  expect((await me.run(`hold --release ${held.id}`)).code).toBe(0)
  expect((await api.list('case/3'))[0].hold).toBe(false)
})

test('a token cannot place a hold', async () => {
  const { id } = await api.attach('case/4', 'a')
  const { token } = (
    await api.post('/v1/tokens', { entities: ['case/4'], subject: 'clerk', actions: ['read', 'delete'] })
  ).body
  const { code, stdout } = await user(affix, token).run(`hold ${id} --json`)
  expect([code, JSON.parse(stdout)[0].error.status]).toEqual([1, 403])
  expect((await api.list('case/4'))[0].hold).toBe(false)
})
