// This file takes a written date apart. What it leaves open, such as the order of day and month, is settled in dates.ts.

export const DATE_ORDERS = ['dmy', 'mdy', 'ymd'] as const
export type DateOrder = (typeof DATE_ORDERS)[number]

export interface DateParts {
  /** The day's start as if in UTC, under each order in which the date exists. */
  days: Partial<Record<DateOrder, number>>
  /** Whether it is three numbers that do not show their own order. */
  needsOrder: boolean
  /** The time counts from midnight. It is null if only a day is given. */
  timeMs: number | null
  /** The zone is as it was written, such as "+01:00" or "cet". */
  zone: string | null
}

const LANGUAGES = ['en', 'de', 'fr', 'es', 'it', 'pt', 'nl', 'sv', 'da', 'nb', 'pl']
const FILLERS = [
  'st',
  'nd',
  'rd',
  'th',
  'of',
  'at',
  'de',
  'um',
  'uhr',
  'er',
  'a',
  't',
  '年',
  '月',
  '日',
  '년',
  '월',
  '일',
]
const FRACTION = String.raw`(?:[.,:](?<fraction>\d+))?`
const AFTER_TIME = String.raw`\s*(?:(?<half>[ap])\.?\s?m\b\.?)?(?:\s*uhr)?\s*(?<zone>(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?|[a-z]+/[a-z_/-]+|[a-z]{1,5}\b)?`
const TIMES = [
  String.raw`(?<!\d)(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)${FRACTION})?`,
  // Oracle, Db2 and Finnish write a time with dots.
  String.raw`(?<=\d\s|^\d{4}-\d\d-\d\d-)(?<hour>\d\d?)\.(?<minute>\d\d)(?:\.(?<second>\d\d)${FRACTION})?(?!\d)`,
].map((time) => new RegExp(time + AFTER_TIME))
const COMPACT = /^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _-]?(\d\d)(\d\d)(\d\d)?(?!\d)|(?!\d))/

/** The month that a word names, or 0 for a word that says nothing, such as a weekday. */
let words: Map<string, number> | undefined

/** Returns null if the text is no date. */
export function partsOf(written: string): DateParts | null {
  const text = fold(written)
    // The zone's name, as JavaScript and Java add it after the offset.
    .replace(/(?<=[+-]\d\d:?\d\d)\s*(\(.*\)|\[.*\]|[a-z]{3,4})$/, '')
    // XML gives a date with a zone and no time. Its offset must not be read as the time.
    .replace(/^(\d{4}-\d\d-\d\d)(z|\+\d\d:\d\d)$/, '$1 00:00$2')
    .replace(COMPACT, (_, y, m, d, h, min, s = '00') => `${y}-${m}-${d}${h ? ` ${h}:${min}:${s}` : ''}`)
  const time = TIMES[0]?.exec(text) ?? TIMES[1]?.exec(text)
  const timeMs = time ? msOf(time.groups ?? {}) : null
  const day = daysOf(time ? text.replace(time[0], ' ') : text)
  if (!day || Number.isNaN(timeMs)) return null
  return { ...day, timeMs, zone: time?.groups?.zone?.trim() ?? null }
}

function fold(text: string): string {
  return text
    .normalize('NFKD')
    .replace(/\p{M}|\p{Cf}/gu, '')
    .normalize('NFC')
    .toLowerCase()
    .trim()
}

function msOf({
  hour,
  minute,
  second = '0',
  fraction = '0',
  half,
}: Record<string, string | undefined>): number {
  const [h, m, s] = [Number(hour), Number(minute), Number(second)]
  if (h > (half ? 12 : 23) || m > 59 || s > 59) return Number.NaN
  const hours = half ? (h % 12) + (half === 'p' ? 12 : 0) : h
  return ((hours * 60 + m) * 60 + s) * 1000 + Number(fraction.padEnd(3, '0').slice(0, 3))
}

function daysOf(text: string): Pick<DateParts, 'days' | 'needsOrder'> | null {
  const numbers = text.match(/\d+/g) ?? []
  const months = (text.match(/\p{L}+/gu) ?? []).map(monthOf).filter((month) => month !== 0)
  if (numbers.length + months.length !== 3 || months.length > 1) return null
  const [a = '', b = '', c = ''] = numbers
  const certain = (day: number | undefined): ReturnType<typeof daysOf> =>
    day === undefined ? null : { days: { dmy: day, mdy: day, ymd: day }, needsOrder: false }
  if (months.length === 1)
    return certain(a.length === 4 ? dayOf(a, `${months[0]}`, b) : dayOf(b, `${months[0]}`, a))
  if (a.length === 4) return certain(dayOf(a, b, c))
  const days = { dmy: dayOf(c, b, a), mdy: dayOf(c, a, b), ymd: dayOf(a, b, c) }
  return Object.values(days).some((day) => day !== undefined) ? { days, needsOrder: true } : null
}

function dayOf(year: string, month: string, day: string): number | undefined {
  if (!/^(\d\d|[12]\d{3})$/.test(year) || month.length > 2 || day.length > 2) return undefined
  // No file was made in the future, which settles the century.
  const century = year.length === 4 ? 0 : 2000 + Number(year) > new Date().getUTCFullYear() ? 1900 : 2000
  const date = new Date(Date.UTC(century + Number(year), Number(month) - 1, Number(day)))
  return date.getUTCMonth() + 1 === Number(month) ? date.getTime() : undefined
}

function monthOf(word: string): number | undefined {
  if (FILLERS.includes(word)) return 0
  words ??= knownWords()
  return words.get(word)
}

function knownWords(): Map<string, number> {
  const known = new Map([
    ['mrz', 3],
    ['sept', 9],
  ])
  // Months come last, so that "mar" is March and not the Spanish Tuesday.
  for (const unit of ['weekday', 'month'] as const) {
    for (const language of LANGUAGES) {
      for (const length of ['long', 'short'] as const) {
        const names = new Intl.DateTimeFormat(language, { [unit]: length, day: 'numeric', timeZone: 'UTC' })
        for (let index = 0; index < 12; index++) {
          const date = unit === 'month' ? Date.UTC(2020, index, 1) : Date.UTC(2020, 0, index + 1)
          const name = names.formatToParts(date).find(({ type }) => type === unit)?.value ?? ''
          const word = /\p{L}+/u.exec(fold(name))?.[0] ?? ''
          for (const form of [word, word.slice(0, 3)]) known.set(form, unit === 'month' ? index + 1 : 0)
        }
      }
    }
  }
  // In French it may be June or July.
  known.delete('jui')
  return known
}
