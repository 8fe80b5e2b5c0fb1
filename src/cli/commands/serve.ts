// This folder has a file for each subcommand, with its flags and help. Each loads its real work only when it runs, so
// that the command starts quickly.

import { Command } from 'commander'
import { addSettings, readSettings } from '../settings.js'

export function serveCommand(): Command {
  const command = new Command('serve').description('run the server').addHelpText(
    'after',
    `
Examples:
  affix serve
  affix serve --host 0.0.0.0 --api-key erp:SECRET --database-url postgres://affix@db/affix`,
  )
  return addSettings(command).action(async (flags: Record<string, unknown>) => {
    const settings = readSettings(flags)
    const { runServer } = await import('../../server.js')
    await runServer(settings)
  })
}
