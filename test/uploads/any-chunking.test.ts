import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { startAffix } from '../support/affix.js'
import { bytes, digest, sha256 } from '../support/files.js'
import { client } from '../support/http.js'
import { stores } from '../support/parts.js'
import { metadata, tus } from '../support/tus.js'

const SEED = Number(process.env.TEST_SEED ?? 20_261_220)

const step = fc.record({
  action: fc.constantFrom('send', 'cut', 'reset', 'repeat', 'corrupt', 'overrun', 'gap'),
  share: fc.double({ min: 0, max: 0.6, noNaN: true }),
  instance: fc.constantFrom(0, 0, 0, 1),
})
const plan = fc.record({
  size: fc.oneof(fc.nat(20), fc.nat(400_000), fc.constant(11_000_000)),
  isDeferred: fc.boolean(),
  steps: fc.array(step, { maxLength: 10, size: 'max' }),
})

describe.each(stores)('on %s', (store) => {
  test(`any chunking, with cuts, retries and two instances, ends with the same bytes (seed ${SEED})`, async () => {
    const first = await startAffix({ store })
    const servers = [first, await startAffix({ like: first })]
    const api = client(first)
    let run = 0

    async function upload({ size, isDeferred, steps }) {
      const entity = `run/${++run}`
      const file = bytes(size, run)
      const created = await tus(api).create(
        entity,
        isDeferred ? null : size,
        metadata({ md5: digest('md5', file) }),
      )
      let offset = 0
      for (const { action, share, instance } of steps) {
        const t = tus(client(servers[instance]))
        const url = servers[instance].url + new URL(created).pathname
        const chunk = file.subarray(offset, offset + Math.ceil(size * share))
        const noise = bytes(chunk.length + 1, 'noise')
        if (action === 'send' || action === 'repeat') await t.patch(url, offset, chunk)
        if (action === 'repeat') await t.patch(url, offset, chunk)
        if (action === 'gap') await t.patch(url, size + 1, noise)
        if (action === 'corrupt')
          await t.patch(url, offset, noise, { 'Upload-Checksum': `md5 ${digest('md5', chunk, 'base64')}` })
        if (action === 'overrun') {
          await t.patch(url, offset, bytes(size - offset + 1, 'noise'), {
            'Upload-Length': size,
            'Transfer-Encoding': 'chunked',
          })
        }
        if (action === 'cut' || action === 'reset') {
          const { request, answer } = t.openPatch(url, offset, { 'Transfer-Encoding': 'chunked' })
          request.flushHeaders()
          request.write(chunk, () =>
            action === 'cut' ? request.socket.end() : request.socket.resetAndDestroy(),
          )
          await answer.catch(() => {})
        }
        const reported = await t.offset(url)
        expect(reported).toBeGreaterThanOrEqual(offset)
        offset = reported
      }

      // A request that was cut may still land after the HEAD behind it, as it can for any client.
      const finish = (from) => tus(api).patch(created, from, file.subarray(from), { 'Upload-Length': size })
      let last = await finish(offset)
      while (last.status === 409) last = await finish(last.body.offset)
      const attachments = await api.list(entity)
      expect(attachments).toMatchObject([{ id: last.headers['attachment-id'], size, sha256: sha256(file) }])
      expect((await api.download(attachments[0].id)).equals(file)).toBe(true)
    }

    await fc.assert(fc.asyncProperty(plan, upload), {
      seed: SEED,
      numRuns: store === 'disk' ? 40 : 15,
      endOnFailure: true,
    })
  }, 300_000)
})
