import { figure, spread } from './format.js'
import { medianOf, type Sample } from './measure.js'
import { MiB } from './plan.js'

export type Samples = Record<string, Sample[]>

export function speedRatio(samples: Sample[], baseline: Sample[]): number {
  return medianOf(baseline, 'seconds') / medianOf(samples, 'seconds')
}

/** Gives a table row for each server, for runs that each moved `bytes`. */
export function compare(servers: Samples, baselineName: string, bytes: number): string[][] {
  const baseline = servers[baselineName] ?? []
  const rows = Object.entries(servers).map(([name, samples]) => {
    const ratio = (key: keyof Sample): string => figure(medianOf(samples, key) / medianOf(baseline, key))
    const ofPostgres = (key: keyof Sample): string =>
      name === 'Affix' ? figure(medianOf(samples, key)) : '–'
    return [
      name,
      spread(samples.map(({ seconds }) => bytes / MiB / seconds)),
      figure(speedRatio(samples, baseline)),
      spread(samples.map(({ cpuSeconds }) => cpuSeconds)),
      ratio('cpuSeconds'),
      ofPostgres('childrenCpuSeconds'),
      spread(samples.map(({ peakMiB }) => peakMiB)),
      ratio('peakMiB'),
      ofPostgres('childrenMiB'),
      figure(medianOf(samples, 'clientCpuSeconds')),
    ]
  })
  const times = `Relative to ${baselineName.toLowerCase()}`
  const cpu = ['CPU s', times, 'of it Postgres']
  return [['Server', 'MiB/s', times, ...cpu, 'Peak MiB', times, 'Postgres MiB', 'Client CPU s'], ...rows]
}
