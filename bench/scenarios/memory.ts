import { freemem } from 'node:os'
import { startCeph } from '../../test/support/ceph.js'
import { cleanUp } from '../../test/support/processes.js'
import { withClient } from '../client.js'
import { type BenchFile, checkBytes, makeFiles } from '../files.js'
import { figure, size, spread } from '../format.js'
import { measure, medianOf, type Sample } from '../measure.js'
import { GiB, MiB } from '../plan.js'
import type { Options, Scenario } from '../scenario.js'
import { startAffix } from '../servers.js'
import { peakMiB } from '../usage.js'

// Each run starts a server, and on S3 a Ceph, so there are fewer than of the other loads.
const MOST_RUNS = { disk: 3, s3: 1 }

type Trip = Sample & { idleMiB: number; uploadMiB: number }

export function memory(store: 'disk' | 's3'): Scenario {
  return async (options) => {
    const { smallBytes, largeBytes } = options.plan.memory
    // This Ceph keeps its objects in memory.
    const fits = store === 'disk' || freemem() > 3 * largeBytes
    const bytes = fits ? largeBytes : Math.min(largeBytes, 512 * MiB)
    const [smallFile, largeFile] = [...makeFiles(1, smallBytes), ...makeFiles(1, bytes)]
    const [small, large]: [Trip[], Trip[]] = [[], []]
    for (let run = 0; run < Math.min(options.runs, MOST_RUNS[store]); run++) {
      small.push(await upAndDown(options, store, smallFile as BenchFile))
      large.push(await upAndDown(options, store, largeFile as BenchFile))
    }

    const samples = { [size(smallBytes)]: small, [size(bytes)]: large }
    const rows = Object.entries(samples).map(([name, trips]) => [
      name,
      ...(['idleMiB', 'uploadMiB', 'peakMiB'] as const).map((key) => spread(trips.map((trip) => trip[key]))),
      figure(medianOf(trips, 'childrenMiB')),
    ])
    const where = store === 's3' ? 'S3' : 'disk'
    const highest = Math.max(...large.map((trip) => trip.peakMiB))
    const growth = medianOf(large, 'peakMiB') / medianOf(small, 'peakMiB')
    const what = `Memory for ${size(bytes)} on ${where}`
    return {
      title: `Memory on ${where}: a new server takes one file in one PATCH and gives it back`,
      table: [
        ['File', 'Peak MiB at start', 'after the upload', 'after the download', 'Postgres MiB'],
        ...rows,
      ],
      targets: [
        { what: `${what}: highest peak, MiB`, measured: highest, must: 'under', limit: 200 },
        { what: `${what}: × that for ${size(smallBytes)}`, measured: growth, must: 'at most', limit: 1.2 },
      ],
      samples,
    }
  }
}

async function upAndDown(options: Options, store: 'disk' | 's3', file: BenchFile): Promise<Trip> {
  const endpoint = store === 's3' ? (await startCeph({ bytes: 8 * GiB })).endpoint : undefined
  const affix = await startAffix(options, endpoint)
  const idleMiB = peakMiB(affix.pid)
  const [sample, uploadMiB] = await withClient(affix.url, (client) =>
    measure(affix.pid, async () => {
      await client.upload(file)
      const peak = peakMiB(affix.pid)
      const [attachment] = await client.list('/v1/attachments')
      await checkBytes('Affix', file, await client.get(`/v1/attachments/${attachment?.id}/content`))
      return peak
    }),
  )
  await affix.stop()
  await cleanUp()
  return { ...sample, idleMiB, uploadMiB }
}
