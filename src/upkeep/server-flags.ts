import { sql } from 'kysely'
import type { Logger } from 'pino'
import { findLongerPeriods, formatPeriod, recordPeriods } from '../attachments/recorded-retention.js'
import type { Settings } from '../config/settings.js'
import type { Db } from '../db/tables.js'
import { SetupError } from '../errors.js'

// A sweep from cron can easily lack a setting of the server. For these two, nothing would show the harm.
const HARM: Record<string, string> = {
  '--clamd': 'files would be attached unscanned',
  '--webhook-url': 'events would never be posted',
}

const TO_SHORTEN = 'To shorten a period on purpose, run `affix retention --set` with the new settings.'

function flagsOf({ clamd, webhookUrl }: Settings): string[] {
  return [...(clamd ? ['--clamd'] : []), ...(webhookUrl ? ['--webhook-url'] : [])]
}

async function longerPeriods(db: Db, settings: Settings): Promise<string> {
  return (await findLongerPeriods(db, settings)).map(formatPeriod).join(' and ')
}

/**
 * Records the settings that a separate sweep must have too. A server with weaker settings starts all the same, and
 * keeps to the recorded periods.
 */
export async function recordServerFlags(db: Db, settings: Settings, log: Logger): Promise<void> {
  await sql`insert into affix.server_flags (flags) values (${flagsOf(settings)})
    on conflict (id) do update set flags = excluded.flags`.execute(db)
  await recordPeriods(db, settings)
  const longer = await longerPeriods(db, settings)
  if (longer)
    log.warn(`A server on this database has run with ${longer}, so this one keeps to that. ${TO_SHORTEN}`)
}

export async function requireServerFlags(db: Db, settings: Settings): Promise<void> {
  const { rows } = await sql<{ flags: string[] }>`select flags from affix.server_flags`.execute(db)
  const missing = rows[0]?.flags.find((flag) => flag in HARM && !flagsOf(settings).includes(flag))
  if (missing) throw new SetupError(`The server runs with ${missing}. Give it here too, or ${HARM[missing]}.`)
  const longer = await longerPeriods(db, settings)
  if (longer) {
    throw new SetupError(
      `The server runs with ${longer}. Do the same here, or files would be removed early. ${TO_SHORTEN}`,
    )
  }
}
