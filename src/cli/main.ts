#!/usr/bin/env node
import { inspect } from 'node:util'
import { Command } from 'commander'
import { loadEnvFile } from '../config/env-file.js'
import { AffixError, SetupError } from '../errors.js'
import { printableLines } from '../printable.js'
import { VERSION } from '../version.js'
import { adoptCommand } from './adopt.js'
import { auditCommand } from './audit.js'
import { downloadCommand } from './download.js'
import { listCommand } from './list.js'
import { retentionCommand } from './retention.js'
import { serveCommand } from './serve.js'
import { sweepCommand } from './sweep.js'
import { tokenCommand } from './token.js'
import { uploadCommand } from './upload.js'
import { verifyCommand } from './verify.js'
import { webhooksCommand } from './webhooks.js'

const program = new Command('affix')
  .description('Attach files of any size to business records.')
  .version(VERSION)
  .addCommand(serveCommand())
  .addCommand(uploadCommand())
  .addCommand(listCommand())
  .addCommand(downloadCommand())
  .addCommand(tokenCommand())
  .addCommand(sweepCommand())
  .addCommand(verifyCommand())
  .addCommand(adoptCommand())
  .addCommand(retentionCommand())
  .addCommand(auditCommand())
  .addCommand(webhooksCommand())

for (const command of [program, ...program.commands])
  command.showHelpAfterError('Add --help to see the options.')

try {
  loadEnvFile()
  await program.parseAsync()
} catch (error) {
  const isExpected = error instanceof SetupError || error instanceof AffixError
  console.error(printableLines(isExpected ? `affix: ${error.message}` : inspect(error)))
  process.exit(1)
}
