import { readdirSync, readFileSync, writeFileSync } from 'node:fs'

// USER_HZ, the unit of /proc/PID/stat.
const TICKS_PER_SECOND = 100

interface Stat {
  pid: number
  name: string
  parent: number
  cpuSeconds: number
}

function readProc(pid: number, file: string): string | null {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8')
  } catch {
    return null
  }
}

function statOf(pid: number): Stat | null {
  const [, name, rest] = /\((.*)\) (.*)/s.exec(readProc(pid, 'stat') ?? '') ?? []
  if (name === undefined || rest === undefined) return null
  const fields = rest.split(' ').map(Number)
  // User and system time, of the process and of the children that it has reaped, such as ended backends.
  const ticks = fields.slice(11, 15).reduce((sum, value) => sum + value)
  return { pid, name, parent: fields[1] as number, cpuSeconds: ticks / TICKS_PER_SECOND }
}

export function descendantsOf(pid: number): Stat[] {
  const all = readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) && statOf(Number(name))) || [])
  const below = (parent: number): Stat[] =>
    all.filter((stat) => stat.parent === parent).flatMap((stat) => [stat, ...below(stat.pid)])
  return below(pid)
}

/** CPU seconds so far. The children of Affix are its Postgres. */
export function cpuOf(pid: number): { total: number; children: number } {
  const [own, ...children] = [pid, ...descendantsOf(pid).map((child) => child.pid)].map(statOf)
  if (!own) throw new Error(`There is no process ${pid}.`)
  // A child that has just ended took its time to a parent that was read before.
  if (children.includes(null)) return cpuOf(pid)
  const seconds = children.reduce((sum, child) => sum + (child as Stat).cpuSeconds, 0)
  return { total: own.cpuSeconds + seconds, children: seconds }
}

function mibIn(pid: number, file: string, field: string): number {
  return Number(new RegExp(`^${field}:\\s+(\\d+) kB`, 'm').exec(readProc(pid, file) ?? '')?.[1]) / 1024
}

export function peakMiB(pid: number): number {
  return mibIn(pid, 'status', 'VmHWM')
}

/** Starts the peak again from the present size, so that an earlier load's does not count. */
export function resetPeak(pid: number): void {
  writeFileSync(`/proc/${pid}/clear_refs`, '5')
}

/**
 * The children's memory, by proportional set size: resident sizes would count Postgres's shared buffers once for each
 * backend.
 */
export function childrenMiB(pid: number): number {
  return descendantsOf(pid).reduce((sum, child) => sum + (mibIn(child.pid, 'smaps_rollup', 'Pss') || 0), 0)
}
