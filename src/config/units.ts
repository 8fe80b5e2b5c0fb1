const SIZE_UNITS: Record<string, number> = { '': 1, b: 1 }
for (const [index, prefix] of ['k', 'm', 'g', 't'].entries()) {
  SIZE_UNITS[`${prefix}b`] = 1000 ** (index + 1)
  // A lone letter is binary, as in nginx.
  SIZE_UNITS[`${prefix}ib`] = SIZE_UNITS[prefix] = 1024 ** (index + 1)
}

const DAY_MS = 86_400_000
const TIME_UNITS: [RegExp, number][] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, DAY_MS],
  [/^(w|weeks?)$/, 7 * DAY_MS],
  // A retention period must never come out short, wherever its leap days fall.
  [/^(y|years?)$/, 366 * DAY_MS],
]

/** Reads `5MB`, `4 MiB` or a number of bytes. Throws a plain Error that says what is expected. */
export function parseBytes(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? []
  const bytes = Math.floor(Number(amount) * (SIZE_UNITS[unit] ?? Number.NaN))
  if (!Number.isSafeInteger(bytes) || bytes < 1) throw new Error('expected a size such as 5MB or 4MiB')
  return bytes
}

/** Reads `30m`, `2s`, `1h30m` or `7 days`. A bare number other than 0 is refused: its unit would be a guess. */
export function parseDurationMs(text: string): number {
  const lower = text.trim().toLowerCase()
  if (lower === '0') return 0
  let total = lower === '' ? Number.NaN : 0
  const rest = lower.replace(/(\d+(?:\.\d+)?)\s*([a-z]+)\s*/g, (_, amount: string, unit: string) => {
    total += Number(amount) * (TIME_UNITS.find(([pattern]) => pattern.test(unit))?.[1] ?? Number.NaN)
    return ''
  })
  if (rest !== '' || Number.isNaN(total))
    throw new Error('expected a time with its unit, such as 30s, 5m, 24h or 7d')
  if (total > 1000 * 366 * DAY_MS) throw new Error('expected at most 1000y')
  return Math.round(total)
}

/** Writes a size for a message: the exact count, led by a round figure where there is one. */
export function formatBytes(bytes: number): string {
  for (const unit of ['TiB', 'TB', 'GiB', 'GB', 'MiB', 'MB', 'KiB']) {
    const count = bytes / (SIZE_UNITS[unit.toLowerCase()] as number)
    if (Number.isInteger(count) && count > 0) return `${count} ${unit} (${bytes} bytes)`
  }
  return `${bytes} bytes`
}
