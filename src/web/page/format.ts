import type { Attachment } from './api.js'

const UNITS = ['KiB', 'MiB', 'GiB', 'TiB']
const STEPS = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const
const relative = new Intl.RelativeTimeFormat('en')

export function formatSize(bytes: number): string {
  if (bytes < 1024) return bytes === 1 ? '1 byte' : `${bytes} bytes`
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), UNITS.length)
  const amount = bytes / 1024 ** power
  return `${Number(amount.toFixed(amount < 100 ? 1 : 0))} ${UNITS[power - 1]}`
}

export function formatProgress(sent: number, size: number | null): string {
  return size === null ? `${formatSize(sent)} so far` : `${formatSize(sent)} of ${formatSize(size)}`
}

export function formatWhen(time: string): string {
  const seconds = (Date.parse(time) - Date.now()) / 1000
  if (Math.abs(seconds) > 7 * 86_400)
    return new Date(time).toLocaleDateString(undefined, { dateStyle: 'medium' })
  const step = STEPS.find(([, length]) => Math.abs(seconds) >= length)
  return step ? relative.format(Math.round(seconds / step[1]), step[0]) : 'just now'
}

export function nameOf({ filename, url }: Partial<Pick<Attachment, 'filename' | 'url'>>): string {
  return filename ?? url ?? 'Unnamed file'
}

/** The URL if a click on it could only open a web page, and otherwise null. */
export function webLink(url: string): string | null {
  return /^https?:\/\//i.test(url) ? url : null
}
