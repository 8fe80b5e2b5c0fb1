import { setTimeout as sleep } from 'node:timers/promises'
import { type Client, inParallel, type Sent, withClient } from '../client.js'
import { type BenchFile, bytesOf, makeFiles } from '../files.js'
import { count, figure, size } from '../format.js'
import { measure, quantile, settle } from '../measure.js'
import { KiB, type Plan } from '../plan.js'
import type { Options, Outcome } from '../scenario.js'
import { startAffix } from '../servers.js'

const LOOKUP_PAUSE_MS = 50

export async function slow(options: Options): Promise<Outcome> {
  const plan = options.plan.slow
  const affix = await startAffix(options)
  const [known] = makeFiles(1, KiB) as [BenchFile]
  const files = makeFiles(plan.files, plan.fileBytes)
  const sent = await withClient(affix.url, async (client) => {
    await client.upload(known)
    return inParallel(files, 32, (file) => client.create(file))
  })
  await settle()

  const [sample, lookupsMs] = await withClient(affix.url, (client) =>
    measure(affix.pid, async () => {
      const ended = new AbortController()
      const sending = sendSlowly(client, sent, plan).finally(() => ended.abort())
      return (await Promise.all([keepLookingUp(client, known, ended.signal), sending]))[0]
    }),
  )
  await affix.check(sent)
  await affix.stop()

  const each = `each ${size(plan.fileBytes)} in one PATCH over ${(plan.pieces * plan.pauseMs) / 1000} s`
  const title = `${count(plan.files)} slow uploads at once`
  const cells = {
    Attached: count(sent.length),
    Seconds: figure(sample.seconds),
    'CPU s': figure(sample.cpuSeconds),
    'Peak MiB': figure(sample.peakMiB),
    'Postgres MiB': figure(sample.childrenMiB),
    'Lookups meanwhile': count(lookupsMs.length),
    'Median ms': figure(quantile(lookupsMs, 0.5)),
    '99th percentile ms': figure(quantile(lookupsMs, 0.99)),
    'Slowest ms': figure(quantile(lookupsMs, 1)),
  }
  return {
    title: `${title}, ${each}`,
    table: [Object.keys(cells), Object.values(cells)],
    targets: [{ what: `${title}: peak memory, MiB`, measured: sample.peakMiB, must: 'under', limit: 400 }],
    samples: { ...sample, lookupsMs },
  }
}

/** All begin within one pause of each other, so all are open for nearly the whole time. */
async function sendSlowly(client: Client, sent: Sent[], { pieces, pauseMs }: Plan['slow']): Promise<void> {
  async function* trickle(file: BenchFile): AsyncGenerator<Buffer> {
    const step = Math.ceil(file.size / pieces)
    for (let at = 0; at < file.size; at += step) {
      if (at > 0) await sleep(pauseMs)
      yield* bytesOf(file, at, Math.min(at + step, file.size))
    }
  }
  await Promise.all(
    sent.map(async (upload, index) => {
      await sleep((pauseMs * index) / sent.length)
      await client.patch(upload, 0, upload.file.size, trickle(upload.file))
    }),
  )
}

async function keepLookingUp(client: Client, known: BenchFile, ended: AbortSignal): Promise<number[]> {
  const timesMs: number[] = []
  while (!ended.aborted) {
    const start = performance.now()
    const items = await client.list(`/v1/entities/${known.entityType}/${known.entityId}/attachments`)
    timesMs.push(performance.now() - start)
    if (!items.some(({ filename }) => filename === known.name))
      throw new Error(`A lookup left out ${known.name}.`)
    await sleep(LOOKUP_PAUSE_MS)
  }
  return timesMs
}
