import { finished } from 'node:stream/promises'
import { runNginx } from '../../test/support/nginx.js'
import { withClient } from '../client.js'
import { compare } from '../comparison.js'
import { type BenchFile, checkBytes, makeFiles } from '../files.js'
import { size } from '../format.js'
import { alternate, measure, type Sample, settle } from '../measure.js'
import type { Options, Outcome } from '../scenario.js'
import { startAffix } from '../servers.js'
import { descendantsOf, resetPeak } from '../usage.js'

interface Source {
  name: string
  url: string
  path: string
  pid: number
}

export async function download(options: Options): Promise<Outcome> {
  const [file] = makeFiles(1, options.plan.downloadBytes) as [BenchFile]
  const affix = await startAffix(options)
  const { id } = await withClient(affix.url, (client) => client.upload(file))
  const [attachment] = await withClient(affix.url, (client) => client.list('/v1/attachments'))
  const nginx = await runNginx(
    (port) => `server { listen 127.0.0.1:${port}; sendfile on; root "${affix.dataDir}/files"; }`,
  )
  // nginx answers only once its one worker runs, which is the last of its processes.
  await withClient(nginx.url, async (client) => checkBytes('nginx', file, await client.get(`/${id}`)))
  const worker = descendantsOf(process.pid).findLast(({ name }) => name === 'nginx')
  if (!worker) throw new Error('nginx has no worker process.')
  const path = `/v1/attachments/${attachment?.id}/content`
  await withClient(affix.url, async (client) => checkBytes('Affix', file, await client.get(path)))
  await settle()

  const sources: Source[] = [
    { name: 'Affix', url: affix.url, path, pid: affix.pid },
    { name: 'nginx', url: nginx.url, path: `/${id}`, pid: worker.pid },
  ]
  const [ours = [], theirs = []] = await alternate(sources, options.runs, () => (source) => run(source, file))
  await affix.stop()
  const samples = { Affix: ours, nginx: theirs }
  return {
    title: `Download of ${size(file.size)} from the page cache, beside nginx with sendfile on the same file`,
    table: compare(samples, 'nginx', file.size),
    targets: [],
    samples,
  }
}

async function run({ name, url, path, pid }: Source, file: BenchFile): Promise<Sample> {
  resetPeak(pid)
  let received = 0
  const [sample] = await withClient(url, (client) =>
    measure(pid, async () => {
      const response = await client.get(path)
      response.on('data', (piece: Buffer) => {
        received += piece.length
      })
      await finished(response)
    }),
  )
  if (received !== file.size) throw new Error(`${name} sent ${received} bytes of ${file.size}.`)
  return sample
}
