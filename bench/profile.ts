import { readFileSync } from 'node:fs'
import type { Profiler, Runtime } from 'node:inspector'
import { figure, table } from './format.js'
import { timedSpans } from './measure.js'

const TOP_FUNCTIONS = 25
const TOP_AREAS = 15

/** A package, a folder of Affix, a module of Node, or one of V8's own entries such as the collector. */
function areaOf({ url, functionName }: Runtime.CallFrame): string {
  if (!url) return functionName.startsWith('(') ? functionName : '(native)'
  if (url.startsWith('node:')) return `node:${/^node:(?:internal\/)?(?:deps\/)?([^/]+)/.exec(url)?.[1]}`
  return (
    /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(url)?.[1] ??
    `affix/${/.*\/dist\/([^/]+)/.exec(url)?.[1] ?? ''}`
  )
}

function nameOf({ url, functionName, lineNumber }: Runtime.CallFrame): string {
  const file = url.includes('/node_modules/')
    ? url.replace(/.*node_modules\//, '')
    : url.replace(/.*\/dist\//, '')
  return `${functionName || '(anonymous)'}${url ? ` ${file}:${lineNumber + 1}` : ''}`
}

/** Self time of one thread while the clock ran for its server. Work in libuv's threads and Postgres is not in it. */
export function summarizeProfile(path: string): string {
  const profile: Profiler.Profile = JSON.parse(readFileSync(path, 'utf8'))
  const pid = Number(/\.(\d+)\.\d+\.\d+\.cpuprofile$/.exec(path)?.[1])
  const spans = timedSpans.filter((span) => span.pid === pid)
  const frames = new Map(profile.nodes.map((node) => [node.id, node.callFrame]))
  const timed: { frame: Runtime.CallFrame; ms: number }[] = []
  let at = profile.startTime
  for (const [index, id] of (profile.samples ?? []).entries()) {
    at += profile.timeDeltas?.[index] ?? 0
    const ms = (profile.timeDeltas?.[index + 1] ?? 0) / 1000
    if (spans.some(({ start, end }) => at >= start && at < end))
      timed.push({ frame: frames.get(id) as Runtime.CallFrame, ms })
  }
  const totalMs = timed.reduce((sum, { ms }) => sum + ms, 0)

  function top(heading: string, keyOf: typeof areaOf, rows: number): string {
    const sums = new Map<string, number>()
    for (const { frame, ms } of timed) sums.set(keyOf(frame), (sums.get(keyOf(frame)) ?? 0) + ms)
    const largest = [...sums].sort((a, b) => b[1] - a[1]).slice(0, rows)
    const cell = (key: string): string => `\`${key.slice(0, 120).replaceAll('|', '\\|')}\``
    return table([
      [heading, 'Self ms', '%'],
      ...largest.map(([key, ms]) => [cell(key), figure(ms), figure((100 * ms) / totalMs)]),
    ])
  }
  return [
    `Profile \`${path}\`: one thread, over the ${figure(totalMs / 1000)} s of Affix's runs, warm-up included.`,
    top('Area', areaOf, TOP_AREAS),
    top('Function', nameOf, TOP_FUNCTIONS),
  ].join('\n\n')
}
