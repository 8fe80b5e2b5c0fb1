import { expect, test } from 'vitest'
import { runAffix, startAffix } from '../support/affix.js'
import { client, eventually, outcome } from '../support/http.js'
import { tusUpload } from '../support/tus.js'

const STRONG = ['--retain', 'invoice=10y', '--purge-after', '90d']
const affix = await startAffix({ flags: STRONG })
const api = client(affix)
const bare = (...args) =>
  runAffix([...args, '--data-dir', affix.dataDir, '--database-url', affix.databaseUrl])
const isThere = async ({ id }) => (await api.get(`/v1/attachments/${id}`)).status === 200

async function deletedAgo(entity, ago) {
  const attachment = await api.attach(entity, entity)
  await affix.sql('update affix.attachments set deleted_at = now() - $2::interval where id = $1', [
    attachment.id,
    ago,
  ])
  return attachment
}
const invoice = await deletedAgo('invoice/1', '100 days')
const recent = await deletedAgo('case/1', '40 days')

test.each([
  ['--retain case=1y --purge-after 90d', '--retain invoice=10y'],
  ['--retain invoice=1s --purge-after 90d', '--retain invoice=10y'],
  ['--retain invoice=10y --purge-after 31d', '--purge-after 90d'],
  [`${STRONG.join(' ')} --expire-unlinked-after 1s`, 'no --expire-unlinked-after'],
])('a sweep with %s is refused, and told of %s', async (flags, longer) => {
  const { code, stderr } = await bare('sweep', ...flags.split(' '))
  expect([code, stderr]).toEqual([1, expect.stringContaining(`runs with ${longer}.`)])
  expect([await isThere(invoice), await isThere(recent)]).toEqual([true, true])
})

test('an instance with weaker settings keeps to the longer periods, until they are shortened on purpose', async () => {
  const flags = ['--purge-after', '1s', '--expire-unlinked-after', '1ms']
  const unlinked = await tusUpload(api, null, Buffer.from('unlinked'))
  const weak = await startAffix({ like: affix, flags: [...flags, '--sweep-interval', '200ms'] })
  expect(weak.logs()).toMatch(/--retain invoice=10y.*affix retention --set/)
  const live = await api.attach('invoice/2', 'live')
  expect(outcome(await client(weak).call('DELETE', `/v1/attachments/${live.id}`))).toEqual([
    409,
    'attachment_retained',
  ])
  const due = await deletedAgo('case/2', '100 days')
  await eventually(async () => !(await isThere(due)))
  expect([await isThere(invoice), await isThere(recent)]).toEqual([true, true])
  expect((await api.upload(unlinked.id)).state).toBe('verified')

  expect((await bare('retention')).stdout).toContain('In force: --retain invoice=10y\n')
  expect((await bare('retention', '--set', ...flags)).stdout).toContain('Given up: --retain invoice=10y\n')
  await eventually(async () => !(await isThere(invoice)) && !(await isThere(recent)))
  await eventually(async () => (await api.upload(unlinked.id)).state === 'expired')
  await weak.stop()
})

test('the default of --purge-after is 30 days, and binds a sweep once somebody has typed it', async () => {
  await bare('retention', '--set')
  const [early, due] = [await deletedAgo('case/3', '29 days'), await deletedAgo('case/4', '31 days')]
  expect((await bare('sweep')).code).toBe(0)
  expect([await isThere(early), await isThere(due)]).toEqual([true, false])

  await affix.restart(['--purge-after', '30d'])
  expect((await bare('sweep', '--purge-after', '1d')).stderr).toContain('runs with --purge-after 30d.')
  expect(await isThere(early)).toBe(true)
})
