import { Command } from 'commander'
import type { ChangeFlags, ChangeName } from '../remote/change.js'
import { addRemoteOptions } from '../remote/options.js'

export function deleteCommand(): Command {
  const command = new Command('delete').description(
    'delete attachments; they can be restored until the purge',
  )
  return changing(command, 'affix list invoice/42', () => 'delete')
}

export function restoreCommand(): Command {
  const command = new Command('restore').description('bring deleted attachments back')
  return changing(command, 'affix list invoice/42 --deleted', () => 'restore')
}

export function holdCommand(): Command {
  const command = new Command('hold')
    .description('place a legal hold, which keeps attachments from being deleted or purged (needs a key)')
    .option('--release', 'release the hold instead')
  return changing(command, 'affix list case/1001', ({ release }) => (release ? 'release' : 'hold'))
}

function changing(command: Command, listing: string, choose: (flags: ChangeFlags) => ChangeName): Command {
  command.argument('<ids...>', "attachments' ids, or - to read them from standard input").addHelpText(
    'after',
    `
Examples:
  affix ${command.name()} 0b0e7a52-3c1d-4f6e-9a41-5d2f8c7b6e10
  ${listing} | affix ${command.name()} -`,
  )
  return addRemoteOptions(command).action(async (ids: string[], flags: ChangeFlags) => {
    const { runChange } = await import('../remote/change.js')
    await runChange(choose(flags), ids, flags)
  })
}
