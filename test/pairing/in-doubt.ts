import { expect } from 'vitest'
import { client, succeeded } from '../support/http.js'
import { scrape } from '../support/metrics.js'
import { tus } from '../support/tus.js'

export const LONG_AGO = `update affix.uploads set expires_at = now() - interval '1 day';
  update affix.attachments set deleted_at = deleted_at - interval '1 year'`
export const sweep = async (affix, ...flags) => {
  const { code, stdout, stderr } = await affix.run('sweep', '--json', ...flags)
  return { code, stderr, ...JSON.parse(stdout) }
}
export const mayRemove = async (affix) => (await scrape(client(affix))).affix_removal_allowed === 1

/** One upload is unfinished and one attachment is deleted. */
export async function leaveInDoubt(affix) {
  const api = client(affix)
  const path = new URL(await tus(api).create('invoice/half', 6)).pathname
  succeeded(await tus(api).patch(path, 0, 'abc'))
  const deleted = await api.attach('invoice/deleted', `deleted ${path}`)
  succeeded(await api.call('DELETE', `/v1/attachments/${deleted.id}`))
  return { path, deleted }
}

/** Finishes the one, restores the other, and holds both. Gives a check that their bytes are still served. */
export async function keepBoth(affix, { path, deleted }) {
  const api = client(affix)
  const finished = succeeded(await tus(api).patch(path, 3, 'def')).headers['attachment-id']
  succeeded(await api.post(`/v1/attachments/${deleted.id}/restore`))
  for (const id of [finished, deleted.id]) succeeded(await api.call('PUT', `/v1/attachments/${id}/hold`))
  return async () => {
    expect(String(await api.download(finished))).toBe('abcdef')
    expect(String(await api.download(deleted.id))).toBe(`deleted ${path}`)
  }
}
