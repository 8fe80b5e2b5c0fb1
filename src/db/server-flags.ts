import { sql } from 'kysely'
import type { Settings } from '../config/settings.js'
import { SetupError } from '../errors.js'
import type { Db } from './tables.js'

// A sweep from cron easily lacks a setting of the server. For these two, nothing would show the harm.
const HARM: Record<string, string> = {
  '--clamd': 'files would be attached unscanned',
  '--webhook-url': 'events would never be posted',
}

function flagsOf({ clamd, webhookUrl }: Settings): string[] {
  return [...(clamd ? ['--clamd'] : []), ...(webhookUrl ? ['--webhook-url'] : [])]
}

export async function recordServerFlags(db: Db, settings: Settings): Promise<void> {
  await sql`insert into affix.server_flags (flags) values (${flagsOf(settings)})
    on conflict (id) do update set flags = excluded.flags`.execute(db)
}

export async function requireServerFlags(db: Db, settings: Settings): Promise<void> {
  const { rows } = await sql<{ flags: string[] }>`select flags from affix.server_flags`.execute(db)
  const missing = rows[0]?.flags.find((flag) => !flagsOf(settings).includes(flag))
  if (missing) throw new SetupError(`The server runs with ${missing}. Give it here too, or ${HARM[missing]}.`)
}
