import { Command } from 'commander'
import { addSettings, readSettings, STORE_SETTINGS } from '../settings.js'

export function sweepCommand(): Command {
  const command = new Command('sweep')
    .description('expire idle uploads, finish complete ones and purge deleted attachments, once')
    .option('--json', 'print the counts as JSON')
    .addHelpText(
      'after',
      "\nGive it the server's settings. It is safe while a server runs.\n\nExample:\n  affix sweep --data-dir ./data",
    )
  return addSettings(command, [
    ...STORE_SETTINGS,
    'purgeAfterMs',
    'retentions',
    'expireUnlinkedAfterMs',
    'clamd',
    'clamdMaxSize',
    'webhookUrl',
    'webhookSecrets',
    'webhookEvents',
  ]).action(run)
}

async function run(flags: Record<string, unknown>): Promise<void> {
  const settings = readSettings(flags)
  const [{ openEngine }, { createLogger }, { sweep }] = await Promise.all([
    import('../../engine.js'),
    import('../../log.js'),
    import('../../upkeep/sweep.js'),
  ])
  const engine = await openEngine(settings, { role: 'command', log: createLogger(settings) })
  const report = await sweep(engine.context).finally(engine.close)
  const { finished, expired, expiredBatches, purged, freed, failed } = report
  const line = `Uploads finished: ${finished}, expired: ${expired}, freed: ${freed}. Batches expired: ${expiredBatches}. Attachments purged: ${purged}.`
  console.log(flags.json ? JSON.stringify(report) : line)
  if (failed === 0) return
  console.error(`affix: ${failed} steps failed; the log above has the causes.`)
  process.exitCode = 1
}
