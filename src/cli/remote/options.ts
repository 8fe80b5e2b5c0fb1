import { type Command, InvalidArgumentError, Option } from 'commander'
import { parseDurationMs } from '../../config/units.js'
import { optional } from '../../input/text.js'

// The flags of the commands that talk to a server. Every start of `affix` loads this file, so it stays light.

export const DEFAULT_SERVER = 'http://127.0.0.1:8080'

export interface RemoteFlags {
  server?: string
  token?: string
  header?: Record<string, string>
  /** In milliseconds. */
  retryFor?: number
  json?: boolean
}

export interface Entity {
  entityType: string
  entityId: string
}

export type Filter = Partial<Entity>

export function addRemoteOptions(command: Command): Command {
  return command
    .option('--json', 'print JSON, for scripts')
    .option('--server <url>', `or AFFIX_SERVER (default: ${DEFAULT_SERVER})`)
    .option('--token <token>', 'an API key or a token; or AFFIX_TOKEN')
    .option(
      '--header <name:value>',
      'sent with each request (repeatable)',
      parsePair(':', '"X-Tenant: acme"'),
    )
    .option('--retry-for <time>', 'how long to wait out a fault (default: 5m)', asArgument(parseDurationMs))
}

export function parallelOption(): Option {
  return new Option('--parallel <count>', 'files at once').default(4).argParser(parseCount)
}

/** Makes a reader's "expected …" the message that commander prints beside the flag. */
export function asArgument<T>(read: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return read(text)
    } catch (error) {
      throw new InvalidArgumentError(`E${(error as Error).message.slice(1)}.`)
    }
  }
}

/** The id is all that follows the first slash. Null unless both halves are there. */
export function entityIn(text: string): Entity | null {
  const [, entityType = '', entityId = ''] = /^([^/]*)\/(.*)$/s.exec(text)?.map((half) => half.trim()) ?? []
  // An unset variable in a script gives one of these words, and the server would read it as "any".
  const isMissing = (half: string): boolean => ['', 'null', 'undefined'].includes(half)
  return isMissing(entityType) || isMissing(entityId) ? null : { entityType, entityId }
}

export function parseEntity(text: string): Entity {
  const entity = entityIn(text)
  if (entity) return entity
  throw new InvalidArgumentError('Expected a type and an id, such as invoice/42.')
}

export function parseFilter(text: string): Filter {
  const type = /^([^/]+)(\/\*)?$/.exec(text.trim())?.[1]
  if (type === '*') return {}
  return type === undefined ? parseEntity(text) : { entityType: parseEntity(`${type}/*`).entityType }
}

/** An unset variable in a script gives a text that the server would read as absent. */
export function parseText(text: string): string {
  if (optional(text) !== null) return text
  throw new InvalidArgumentError('Expected a value. Give one, or leave the flag out.')
}

export function parseCount(text: string): number {
  if (/^\s*0*[1-9]\d{0,14}\s*$/.test(text)) return Number(text)
  throw new InvalidArgumentError('Expected a whole number of 1 or more.')
}

export function parseList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(/[\s,]+/).filter(Boolean)]
}

type Pairs = Record<string, string>

export function parsePair(separator: string, example: string): (text: string, earlier?: Pairs) => Pairs {
  return (text, earlier = {}) => {
    const at = text.indexOf(separator)
    if (at < 1) throw new InvalidArgumentError(`Expected a name and a value, such as ${example}.`)
    const name = text.slice(0, at).trim()
    if (Object.hasOwn(earlier, name)) throw new InvalidArgumentError(`${name} is given twice.`)
    return { ...earlier, [name]: text.slice(at + 1).trim() }
  }
}
