import { expect } from 'vitest'
import { startAffix } from '../support/affix.js'
import { sha256 } from '../support/files.js'
import { type Answer, client, type Sending } from '../support/http.js'

/** A server, and a way to attach to a new entity each time. */
export async function startSending() {
  const affix = await startAffix()
  const api = client(affix)
  let count = 0
  return {
    affix,
    api,
    entity: () => `invoice/${count}`,
    nextEntity: () => `invoice/${++count}`,
    post: (sending: Sending, query = '') =>
      api.call('POST', `/v1/entities/invoice/${++count}/attachments${query}`, sending),
    async expectAttached({ status, body }: Answer, file: Buffer, more = {}) {
      expect([status, body]).toMatchObject([201, { sha256: sha256(file), size: file.length, ...more }])
      expect((await api.download(body.id)).equals(file)).toBe(true)
    },
    async expectRefused({ body }: Answer, detail: RegExp, status = 400) {
      expect(body).toMatchObject({ status, detail: expect.stringMatching(detail) })
      expect(await api.list(`invoice/${count}`)).toEqual([])
    },
  }
}
