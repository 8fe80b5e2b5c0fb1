import { Command, InvalidArgumentError, Option } from 'commander'
import { parseBaseUrl } from '../../config/values.js'
import { SetupError } from '../../errors.js'
import { DATE_ORDERS } from '../import/manifest/date-parts.js'
import type { ManifestFlags } from '../import/manifest/source.js'
import type { ImportFlags } from '../import/run.js'
import type { ImportSource } from '../import/source.js'
import type { TusFlags } from '../import/tus/source.js'
import { addRemoteOptions, asArgument, parallelOption, parsePair } from '../remote/options.js'

type Flags = ImportFlags & ManifestFlags & TusFlags & { fromTus?: string }

const DELIMITER_NAMES = new Map(Object.entries({ tab: '\t', '\\t': '\t', comma: ',', semicolon: ';' }))

export function importCommand(): Command {
  const command = new Command('import')
    .description('attach the files that a manifest lists; a second run sends only what is missing')
    .argument('[manifest]', 'CSV, TSV, xlsx or JSON Lines, or - for standard input')
    .addOption(
      new Option(
        '--from-tus <place>',
        'in place of a manifest, a folder or s3://bucket/prefix of tusd or @tus/server',
      ).conflicts(['baseDir', 'stripPrefix', 'encoding', 'delimiter', 'sheet']),
    )
    .option('--s3-endpoint <url>', 'for --from-tus, an S3 server other than AWS', asArgument(parseBaseUrl))
    .option('--base-dir <folder>', "where the paths start (default: the manifest's folder)")
    .option(
      '--map <name=column>',
      'take a value from this column (repeatable)',
      parsePair('=', 'entityId="Invoice no"'),
    )
    .option(
      '--set <name=value>',
      'a value for rows that have none (repeatable)',
      parsePair('=', 'entityType=invoice'),
    )
    .option('--dry-run', 'find missing files and bad rows, and send nothing')
    .option('--results <file>', "write each row's attachment id or error, as CSV")
    .option('--verify', 'read the files that are already there, and compare them')
    .option('--allow-gaps', "import a field's later versions though an earlier fails")
    .option('--allow-outside', 'let paths and links leave the base folder')
    .option('--strip-prefix <path>', 'the start of the paths that the base folder stands for')
    .option('--encoding <name>', 'for text that is not Unicode, such as windows-1252')
    .option('--delimiter <sign>', 'if it is none of , ; | and tab', parseDelimiter)
    .option('--sheet <name>', 'if several sheets hold a manifest')
    .addOption(new Option('--date-order <order>', 'for dates such as 03/04/2020').choices(DATE_ORDERS))
    .addOption(new Option('--date-system <year>', 'for Excel serials in text').choices(['1900', '1904']))
    .option('--time-zone <zone>', 'for times that name none (default: UTC)')
    .option('--ids-as-written', 'take ids such as 1.23E+15 as they are')
    .addOption(parallelOption().default(32))
    .addHelpText(
      'after',
      `
Columns:
  path or url, entityType, entityId, and optionally filename, field, externalId,
  createdAt, createdBy, sha256 and md5. Any other column becomes metadata.

Examples:
  affix import files.csv --dry-run
  affix import files.csv --base-dir /mnt/archive --results results.csv
  affix import export.xlsx --set entityType=invoice --map entityId="Invoice no"
  affix import --from-tus /srv/tusd/data --set entityType=invoice --map entityId=invoiceNumber`,
    )
  return addRemoteOptions(command).action(async (manifest: string | undefined, flags: Flags) => {
    const { checkResultsPath } = await import('../import/report.js')
    const { runImport } = await import('../import/run.js')
    const source = await sourceOf(manifest, flags)
    if (flags.results !== undefined) checkResultsPath(flags.results, manifest)
    await runImport(source, flags)
  })
}

async function sourceOf(manifest: string | undefined, flags: Flags): Promise<ImportSource> {
  const { fromTus, s3Endpoint } = flags
  if (fromTus !== undefined && manifest !== undefined)
    throw new SetupError('Give a manifest or --from-tus, not both.')
  if (s3Endpoint !== undefined && !/^\s*s3:\/\//i.test(fromTus ?? ''))
    throw new SetupError('--s3-endpoint is for --from-tus s3://bucket/prefix.')
  if (fromTus !== undefined) return (await import('../import/tus/source.js')).tusSource(fromTus, flags)
  if (manifest === undefined) throw new SetupError('Give a manifest, or --from-tus with a folder or bucket.')
  return (await import('../import/manifest/source.js')).manifestSource(manifest, flags)
}

function parseDelimiter(text: string): string {
  if (/^[^"\r\n]+$/.test(text)) return DELIMITER_NAMES.get(text.toLowerCase()) ?? text
  throw new InvalidArgumentError('Expected a sign such as ";", or the word tab.')
}
