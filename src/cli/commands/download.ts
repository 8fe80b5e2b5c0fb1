import { Command, Option } from 'commander'
import type { DownloadFlags } from '../remote/download.js'
import { addRemoteOptions, parallelOption, parseCount, parseText } from '../remote/options.js'

export function downloadCommand(): Command {
  const command = new Command('download')
    .description('save attachments and check their digests, resuming an earlier run')
    .argument(
      '<targets...>',
      "attachments' ids, entities such as invoice/42, types such as 'invoice/*', or '*'",
    )
    .option('--field <name>', "only the entity's file in this field")
    .option('--external-id <id>', 'only the attachment with this external id', parseText)
    .option('--limit <count>', 'at most this many of each entity or type, newest first', parseCount)
    .option('-d, --dir <folder>', 'where to save (default: the current folder)')
    .addOption(
      new Option(
        '-o, --output <file>',
        'save one attachment as this file, or - for standard output',
      ).conflicts(['dir', 'relativePaths', 'manifest']),
    )
    .option('--relative-paths', 'put each file where the relativePath in its metadata says')
    .option('--manifest <file>', 'also write a manifest in JSON Lines, which `affix import` takes')
    .option('--force', 'replace files that exist')
    .addOption(parallelOption())
    .addHelpText(
      'after',
      `
Examples:
  affix download invoice/42 --dir invoice-42
  affix download 'invoice/*' --dir export --relative-paths --manifest export/manifest.jsonl
  affix download customer/7 --field contract --output contract.pdf
  affix download 0b0e7a52-3c1d-4f6e-9a41-5d2f8c7b6e10 --output - | tar xz`,
    )
  return addRemoteOptions(command).action(async (targets: string[], flags: DownloadFlags) => {
    const { runDownload } = await import('../remote/download.js')
    await runDownload(targets, flags)
  })
}
