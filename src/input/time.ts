import { z } from 'zod'

export const TIME_EXPECTED =
  'expected a date, or a time with its zone, such as 2026-03-01 or 2026-03-01T09:30:00Z'

/** A time with no zone is left out, since its zone could only be guessed. A date alone is midnight in UTC. */
export const TIME_FORMS = [z.iso.datetime({ offset: true }), z.iso.date()] as const

/** A "+" left unescaped in a query arrives as a space, and people put one between the date and the time. */
export function tidyTime(value: unknown): string {
  return String(value)
    .trim()
    .toUpperCase()
    .replace(/^(\S{10}) /, '$1T')
    .replace(' ', '+')
}
