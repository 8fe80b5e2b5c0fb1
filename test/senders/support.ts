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

export const joined = (...parts: (string | Buffer)[]) => Buffer.concat(parts.map((part) => Buffer.from(part)))
export const labelled = (type: string, body: string | Buffer, headers = {}) => ({
  body,
  headers: { 'Content-Type': type, ...headers },
})

export const BOUNDARY = '----erp7MA4YWxk'
export const FILE_HEAD = 'Content-Disposition: form-data; name="file"; filename="invoice.pdf"'

/** A form written out by hand. Each part is its header lines and its content. */
export function handForm(parts: [head: string | Buffer, content: string | Buffer][], end = '\r\n') {
  const body = joined(
    ...parts.flatMap(([head, content]) => [`--${BOUNDARY}${end}`, head, end, end, content, end]),
    `--${BOUNDARY}--${end}`,
  )
  return labelled(`multipart/form-data; boundary=${BOUNDARY}`, body)
}
