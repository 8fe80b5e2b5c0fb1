import { createHash, randomBytes } from 'node:crypto'
import { send, succeeded } from '../../test/support/http.js'
import { size, spread } from '../format.js'
import type { Scenario } from '../scenario.js'
import { startAffix } from '../servers.js'
import { peakMiB } from '../usage.js'

const MOST_RUNS = 3

/** Low-code tools send a file as base64 inside JSON, and many flows may do so at the same moment. */
export const base64: Scenario = async (options) => {
  const { files, fileBytes } = options.plan.base64
  const file = randomBytes(fileBytes)
  const sha256 = createHash('sha256').update(file).digest('hex')
  const body = Buffer.from(JSON.stringify({ contentBase64: file.toString('base64'), filename: 'scan.bin' }))
  const peaks: number[] = []
  for (let run = 0; run < Math.min(options.runs, MOST_RUNS); run++) {
    const affix = await startAffix(options)
    const attach = async (id: number): Promise<void> => {
      const url = new URL(`/v1/entities/invoice/${id}/attachments`, affix.url).href
      const answer = succeeded(
        await send('POST', url, { body, headers: { 'Content-Type': 'application/json' } }),
      )
      if (answer.body.sha256 !== sha256) throw new Error('Affix has the wrong bytes for a base64 file.')
    }
    await Promise.all(Array.from({ length: files }, (_, id) => attach(id)))
    peaks.push(peakMiB(affix.pid))
    await affix.stop()
  }
  const load = `${files} files of ${size(fileBytes)} as base64 in JSON, at once`
  return {
    title: `Memory for ${load}`,
    table: [
      ['Server', 'Peak MiB'],
      ['Affix', spread(peaks)],
    ],
    targets: [
      { what: `${load}: highest peak, MiB`, measured: Math.max(...peaks), must: 'under', limit: 250 },
    ],
    samples: peaks,
  }
}
