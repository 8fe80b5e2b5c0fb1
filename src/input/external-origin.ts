import { AffixError } from '../errors.js'
import { LIMITS } from './limits.js'
import { optional, parseName, quote } from './text.js'
import { TIME_EXPECTED, TIME_FORMS, tidyTime } from './time.js'

/** What a file was in the system that it comes from. */
export interface Origin {
  /** The sender's own id for the attachment, unique within its entity. */
  externalId: string | null
  /** In UTC, as `toISOString` writes it. */
  originalCreatedAt: string | null
  originalCreatedBy: string | null
}

export type RawOrigin = Partial<Record<keyof Origin, string | null>>

export const ORIGIN_KEYS = ['externalId', 'originalCreatedAt', 'originalCreatedBy'] as const

const CLOCK_SKEW_MS = 5 * 60_000
/** A date alone may be today's in a zone that is this far ahead of UTC. */
const FURTHEST_ZONE_MS = 14 * 3_600_000
/** .NET, SQL Server, Excel and Dynamics write "no date" as 0001-01-01, 1753-01-01, 1899-12-30 and 1900-01-01. */
const EARLIEST = Date.parse('1900-01-02')
/** It is what `new Date(null)` and a timestamp of 0 give. */
const UNIX_EPOCH = 0

/** Reads the externalId and the original date and author. Returns null if none of them is given. */
export function parseOrigin(raw: RawOrigin): Origin | null {
  const author = optional(raw.originalCreatedBy)
  const origin = {
    externalId: parseExternalId(raw.externalId),
    originalCreatedAt: parseOriginalTime(raw.originalCreatedAt),
    originalCreatedBy: author && parseName('originalCreatedBy', author, LIMITS.subjectCharacters),
  }
  return ORIGIN_KEYS.some((key) => origin[key] !== null) ? origin : null
}

export function parseExternalId(value: string | null | undefined): string | null {
  const text = optional(value)
  return text && parseName('externalId', text, LIMITS.externalIdCharacters)
}

function parseOriginalTime(value: string | null | undefined): string | null {
  const given = optional(value)
  if (given === null) return null
  const refuse = (fault: string): never => {
    throw new AffixError('invalid_request', `The originalCreatedAt ${quote(given)} ${fault}.`)
  }
  const text = tidyTime(given)
  if (!TIME_FORMS.some((form) => form.safeParse(text).success)) refuse(`is not valid: ${TIME_EXPECTED}`)
  const time = new Date(text)
  if (time.getTime() > Date.now() + (text.includes('T') ? CLOCK_SKEW_MS : FURTHEST_ZONE_MS))
    refuse('is in the future. Check its zone, and the order of its day and month')
  // Taken at its word, such a date would end the attachment's retention at once.
  if (time.getTime() < EARLIEST || time.getTime() === UNIX_EPOCH)
    refuse('is how many systems write "no date". Leave it out')
  return time.toISOString()
}

/** Joins two accounts of one file, which must not contradict each other. */
export function mergeOrigins(a: Origin | null, b: Origin | null): Origin | null {
  if (a === null || b === null) return a ?? b
  const merged = { ...a }
  for (const key of ORIGIN_KEYS) {
    const [first, second] = [a[key], b[key]]
    if (first !== null && second !== null && first !== second) {
      throw new AffixError(
        'invalid_request',
        `${key} is given twice, as ${quote(first)} and ${quote(second)}. Give one.`,
      )
    }
    merged[key] = first ?? second
  }
  return merged
}

/** The values that are set. An event's data holds only those. */
export function givenValues(origin: Origin | null): RawOrigin {
  return Object.fromEntries(Object.entries(origin ?? {}).filter(([, value]) => value !== null))
}
