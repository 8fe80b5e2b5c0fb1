import { Command, InvalidArgumentError, Option } from 'commander'
import { SetupError } from '../../errors.js'
import { EVENT_TYPES, type EventType } from '../../events/event.js'
import type { ExportFormat } from '../../events/export.js'
import { parseEntityId, parseEntityType, parseUuid } from '../../input/entity.js'
import { quote } from '../../input/text.js'
import { printAll } from '../print.js'
import { addSettings, DATABASE_SETTINGS, readSettings } from '../settings.js'

const DAY_MS = 86_400_000

type Flags = {
  format: ExportFormat
  entityType?: string
  entityId?: string
  attachmentId?: string
  type?: EventType
  since?: string
  until?: string
  after?: number
}

export function auditCommand(): Command {
  const command = new Command('audit')
    .description('export the audit trail, oldest first')
    .addOption(
      new Option('--format <FORMAT>', 'JSON Lines, or CSV for a spreadsheet')
        .choices(['jsonl', 'csv'])
        .default('jsonl'),
    )
    .option(
      '--entity-type <TYPE>',
      'only this type of entity',
      required(parseEntityType, 'a type such as invoice'),
    )
    .option('--entity-id <ID>', 'only entities with this id', required(parseEntityId, 'an id'))
    .option(
      '--attachment-id <ID>',
      'only this attachment',
      required((text) => parseUuid(text.trim()), 'an id that Affix gave'),
    )
    .addOption(new Option('--type <TYPE>', 'only this type of event').choices(EVENT_TYPES))
    .option('--since <TIME>', 'from this day (UTC) or RFC 3339 time on')
    .option('--until <TIME>', 'to the end of this day (UTC), or to just before this RFC 3339 time')
    .option(
      '--after <ID>',
      'only events after this one, to continue an earlier export',
      required(parseEventId, "an event's id"),
    )
    .addHelpText(
      'after',
      `
It reads Postgres, whether or not a server runs.

Examples:
  affix audit --entity-type invoice --entity-id 42
  affix audit --since 2026-01-01 --until 2026-03-31 --format csv > first-quarter.csv`,
    )
  return addSettings(command, DATABASE_SETTINGS).action(run)
}

/** An empty filter, as from an unset shell variable, must not export everything. */
function required<T>(parse: (text: string) => T | null, expected: string): (text: string) => T {
  return (text) => {
    const value = parse(text)
    if (value === null) throw new InvalidArgumentError(`Expected ${expected}.`)
    return value
  }
}

function parseEventId(text: string): number | null {
  return /^\d{1,15}$/.test(text.trim()) ? Number(text) : null
}

async function run(flags: Flags): Promise<void> {
  const settings = readSettings(flags)
  const [{ openDatabase }, { exportEvents }, { time }] = await Promise.all([
    import('../../db/open.js'),
    import('../../events/export.js'),
    import('../../api/parsing/value-schemas.js'),
  ])
  const bound = (name: 'since' | 'until'): Date | null => {
    const text = flags[name]
    if (text === undefined) return null
    const { data, error } = time.safeParse(text)
    if (error) throw new SetupError(`--${name} ${quote(text)} is not valid: ${error.issues[0]?.message}.`)
    return name === 'until' && !text.includes(':') ? new Date(data.getTime() + DAY_MS) : data
  }
  const [since, until] = [bound('since'), bound('until')]
  if (since && until && until <= since) throw new SetupError('--until must come after --since.')
  const { db, close } = await openDatabase(settings, { role: 'command' })
  await printAll(exportEvents(db, { ...flags, since, until, within: null }, flags.format)).finally(close)
}
