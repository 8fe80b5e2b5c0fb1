import { sql } from 'kysely'
import type { Settings } from '../config/settings.js'
import { SETTINGS } from '../config/table.js'
import { SetupError } from '../errors.js'
import type { Db } from './tables.js'

const DEFAULT_PURGE_MS = SETTINGS.purgeAfterMs.read([])

// A sweep from cron easily lacks a setting of the server. For these, nothing would show the harm.
const HARM: Record<string, string> = {
  '--clamd': 'files would be attached unscanned',
  '--webhook-url': 'events would never be posted',
  '--retain': 'retained attachments could be purged',
  '--purge-after': 'deleted attachments would be purged early',
}

function flagsOf({ clamd, webhookUrl, retentions }: Settings, hasPurgeAfter: boolean): string[] {
  const has = {
    '--clamd': clamd,
    '--webhook-url': webhookUrl,
    '--retain': retentions.length,
    '--purge-after': hasPurgeAfter,
  }
  return Object.entries(has).flatMap(([flag, isSet]) => (isSet ? [flag] : []))
}

export async function recordServerFlags(db: Db, settings: Settings): Promise<void> {
  const flags = flagsOf(settings, settings.purgeAfterMs > DEFAULT_PURGE_MS)
  await sql`insert into affix.server_flags (flags) values (${flags})
    on conflict (id) do update set flags = excluded.flags`.execute(db)
}

export async function requireServerFlags(db: Db, settings: Settings): Promise<void> {
  const { rows } = await sql<{ flags: string[] }>`select flags from affix.server_flags`.execute(db)
  const given = flagsOf(settings, settings.purgeAfterMs !== DEFAULT_PURGE_MS)
  const missing = rows[0]?.flags.find((flag) => !given.includes(flag))
  if (missing) throw new SetupError(`The server runs with ${missing}. Give it here too, or ${HARM[missing]}.`)
}
