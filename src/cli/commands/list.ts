import { Command } from 'commander'
import type { ListFlags } from '../remote/list.js'
import { addRemoteOptions, type Filter, parseCount, parseFilter, parseText } from '../remote/options.js'

export function listCommand(): Command {
  const command = new Command('list')
    .description('list attachments, newest first')
    .argument(
      '[entity]',
      'an entity such as invoice/42, or a type such as invoice (default: all)',
      parseFilter,
    )
    .option('--field <name>', 'only the file in this field')
    .option('--external-id <id>', 'only the attachments with this id of yours', parseText)
    .option('--deleted', 'list the deleted attachments instead')
    .option('--limit <count>', 'at most this many', parseCount)
    .addHelpText(
      'after',
      `
Examples:
  affix list invoice/42
  affix list invoice --limit 20
  affix list case/1001 --json | jq -r '.[].sha256'`,
    )
  return addRemoteOptions(command).action(async (filter: Filter | undefined, flags: ListFlags) => {
    const { runList } = await import('../remote/list.js')
    await runList(filter ?? {}, flags)
  })
}
