import { Command } from 'commander'
import { addRemoteOptions, parallelOption, parseEntity, parsePair, parseText } from '../remote/options.js'
import type { UploadFlags } from '../remote/upload.js'

export function uploadCommand(): Command {
  const command = new Command('upload')
    .description('attach files to an entity, resuming an earlier run')
    .argument('<files...>', 'files, folders, or - for standard input')
    .requiredOption('--to <entity>', 'the entity, such as invoice/42', parseEntity)
    .option('--field <name>', 'put one file in this field, as its next version')
    .option('--filename <name>', 'the name to give one file, or standard input')
    .option(
      '--metadata <key=value>',
      'kept with each attachment (repeatable)',
      parsePair('=', 'source=scanner'),
    )
    .option('--external-id <id>', 'your own id for one file; the same id again changes nothing', parseText)
    .option('--original-created-at <time>', 'when it was made in the old system; needs a key', parseText)
    .option('--original-created-by <name>', 'who made it in the old system; needs a key', parseText)
    .addOption(parallelOption())
    .addHelpText(
      'after',
      `
Examples:
  affix upload scan.pdf --to invoice/42
  affix upload contract.pdf --to customer/7 --field contract
  affix upload logs/ photos/*.jpg --to case/1001 --json
  tar cz logs | affix upload - --filename logs.tgz --to case/1001`,
    )
  return addRemoteOptions(command).action(async (paths: string[], flags: UploadFlags) => {
    const { runUpload } = await import('../remote/upload.js')
    await runUpload(paths, flags)
  })
}
