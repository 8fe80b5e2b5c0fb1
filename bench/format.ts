import { median } from './measure.js'
import { GiB, KiB, MiB } from './plan.js'

/** Three significant digits, or all those before the point. */
export function figure(value: number): string {
  if (!Number.isFinite(value)) return '–'
  const decimals = value >= 100 ? 0 : value >= 10 ? 1 : 2
  return value.toLocaleString('en-US', { minimumFractionDigits: decimals, maximumFractionDigits: decimals })
}

export function count(value: number): string {
  return value.toLocaleString('en-US')
}

export function size(bytes: number): string {
  if (bytes >= GiB) return `${bytes / GiB} GiB`
  return bytes >= MiB ? `${bytes / MiB} MiB` : `${bytes / KiB} KiB`
}

/** The median, with the lowest and the highest. */
export function spread(values: number[]): string {
  const range =
    values.length > 1 && values.every(Number.isFinite)
      ? ` (${figure(Math.min(...values))}–${figure(Math.max(...values))})`
      : ''
  return figure(median(values)) + range
}

/** The first `textColumns` are set left, and the rest, which are figures, right. */
export function table([heading = [], ...rows]: string[][], textColumns = 1): string {
  const rule = heading.map((_, column) => (column < textColumns ? '---' : '--:'))
  return [heading, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')
}
