import { Command } from 'commander'
import { addSettings, DATABASE_SETTINGS, readSettings } from '../settings.js'

const HELP = `
The database records the longest periods that a server has run with, and no instance or sweep goes below them.
--set replaces all of them, so give it every period that is to stay.

Examples:
  affix retention
  affix retention --set --retain invoice=7y --retain case=1y`

export function retentionCommand(): Command {
  const command = new Command('retention')
    .description('show how long files are kept, or shorten a period on purpose')
    .option('--set', 'record the periods of these settings, even if they are shorter')
    .addHelpText('after', HELP)
  return addSettings(command, [
    ...DATABASE_SETTINGS,
    'retentions',
    'purgeAfterMs',
    'expireUnlinkedAfterMs',
  ]).action(run)
}

async function run(flags: Record<string, unknown>): Promise<void> {
  const settings = readSettings(flags)
  const [{ openDatabase }, { findLongerPeriods, formatPeriod, readPeriods, replacePeriods }] =
    await Promise.all([import('../../db/open.js'), import('../../attachments/recorded-retention.js')])
  const { db, close } = await openDatabase(settings, { role: 'command' })
  try {
    if (flags.set) {
      const given = await findLongerPeriods(db, settings)
      await replacePeriods(db, settings)
      for (const period of given) console.log(`Given up: ${formatPeriod(period)}`)
    }
    for (const period of await readPeriods(db)) console.log(`In force: ${formatPeriod(period)}`)
  } finally {
    await close()
  }
}
