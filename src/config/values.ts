import { parseEntityType } from '../input/entity.js'
import { parseDurationMs } from './units.js'

// Readers of single settings. Each throws a plain Error that says what it expected.

export interface ApiKey {
  name: string
  secret: string
}

export interface Retention {
  entityType: string
  durationMs: number
}

export function parseBoolean(text: string): boolean {
  if (/^(true|yes|on|1)$/i.test(text)) return true
  if (/^(false|no|off|0)$/i.test(text)) return false
  throw new Error('expected true or false')
}

export function parsePort(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65_535) throw new Error('expected a port from 0 to 65535')
  return Number(text)
}

export function parsePositiveMs(text: string): number {
  const ms = parseDurationMs(text)
  if (ms === 0) throw new Error('expected a time above zero')
  return ms
}

/** Node's timers fire at once when given more than 2^31 ms. */
export function parseTimerMs(text: string): number {
  const ms = parsePositiveMs(text)
  if (ms > 24 * 86_400_000) throw new Error('expected at most 24d')
  return ms
}

export function parseHttpUrl(text: string): string {
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text))
    throw new Error('expected an http:// or https:// URL')
  return new URL(text).href
}

/** A URL that paths are added to. */
export function parseBaseUrl(text: string): string {
  const url = new URL(parseHttpUrl(text))
  if (url.search || url.hash || url.username)
    throw new Error('expected a URL with no query, fragment or user name')
  return `${url.origin}${url.pathname}`.replace(/\/+$/, '')
}

export function parseOrigin(text: string): string {
  if (text === '*') return text
  const url = URL.canParse(text) ? new URL(text) : null
  if (!url?.host || url.host.includes('*') || url.pathname.length > 1) {
    throw new Error('expected an origin such as https://erp.example.com, or *')
  }
  return `${url.protocol}//${url.host}`
}

export function parseDatabaseUrl(text: string): string {
  if (!/^postgres(ql)?:\/\//.test(text))
    throw new Error('expected postgres://USER:PASSWORD@HOST:PORT/DATABASE')
  return text
}

export function parseApiKey(text: string): ApiKey {
  const colon = text.indexOf(':')
  const key = {
    name: colon < 0 ? 'api-key' : text.slice(0, colon).trim(),
    secret: text.slice(colon + 1).trim(),
  }
  if (!key.name || !/^[\x21-\x7e]+$/.test(key.secret)) {
    throw new Error('expected NAME:SECRET or SECRET, with a secret of ASCII characters and no spaces')
  }
  return key
}

export function parseRetention(text: string): Retention {
  const equals = text.lastIndexOf('=')
  const entityType = equals < 0 ? null : parseEntityType(text.slice(0, equals))
  if (entityType === null) throw new Error('expected TYPE=DURATION, such as invoice=10y')
  return { entityType, durationMs: parsePositiveMs(text.slice(equals + 1)) }
}

export function oneOf<T extends string>(choices: readonly T[]): (text: string) => T {
  return (text) => {
    const choice = choices.find((candidate) => candidate === text.toLowerCase())
    if (choice === undefined) throw new Error(`expected one of ${choices.join(', ')}`)
    return choice
  }
}
