// This folder has a file for each kind of load. This one measures how fast each server takes uploads.

import { startCeph } from '../../test/support/ceph.js'
import { inParallel, withClient } from '../client.js'
import { compare, speedRatio } from '../comparison.js'
import { type BenchFile, makeFiles } from '../files.js'
import { count, size } from '../format.js'
import { alternate, measure, type Sample, settle } from '../measure.js'
import type { Load, Plan } from '../plan.js'
import type { Scenario } from '../scenario.js'
import { peerServer, type Server, startAffix, startStock } from '../servers.js'
import { resetPeak } from '../usage.js'

export function uploads(name: keyof Plan['loads']): Scenario {
  return async (options) => {
    const load = options.plan.loads[name]
    const endpoint = load.store === 's3' ? (await startCeph()).endpoint : undefined
    const affix = await startAffix(options, endpoint)
    const servers = [affix, await startStock(endpoint)]
    if (options.peer && load.store === 'disk') servers.push(peerServer(options.peer))

    const results = await alternate(servers, options.runs, () => {
      const files = makeFiles(load.files, load.fileBytes)
      return (server) => run(server, load, files)
    })
    await affix.stop()

    const samples = Object.fromEntries(servers.map((server, index) => [server.name, results[index] ?? []]))
    const title = describe(load)
    const measured = speedRatio(samples.Affix ?? [], samples.Stock ?? [])
    return {
      title,
      table: compare(samples, 'Stock', load.files * load.fileBytes),
      targets: [
        { what: `${title}: speed relative to stock`, measured, must: 'at least', limit: load.target },
      ],
      samples,
    }
  }
}

async function run(server: Server, load: Load, files: BenchFile[]): Promise<Sample> {
  await settle()
  if (server.pid) resetPeak(server.pid)
  const [sample, sent] = await withClient(server.url, (client) =>
    measure(server.pid, () => inParallel(files, load.atOnce, (file) => client.upload(file, load.chunkBytes))),
  )
  await server.check(sent)
  await server.remove(sent)
  return sample
}

function describe({ store, files, fileBytes, chunkBytes, atOnce }: Load): string {
  return [
    store === 's3' ? 'S3, ' : '',
    files > 1 ? `${count(files)} files of ` : '',
    size(fileBytes),
    chunkBytes < fileBytes ? ` in ${size(chunkBytes)} chunks` : ' in one PATCH',
    files > 1 ? `, ${atOnce} at once` : '',
  ].join('')
}
