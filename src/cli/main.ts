#!/usr/bin/env node
import { createRequire } from 'node:module'
import { Command } from 'commander'
import { AffixError, SetupError } from '../errors.js'

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string }

const program = new Command('affix')
  .description('Attach files of any size to business records.')
  .version(version)
  .showHelpAfterError('Add --help to see the options.')

try {
  await program.parseAsync()
} catch (error) {
  console.error(
    error instanceof SetupError || error instanceof AffixError ? `affix: ${error.message}` : error,
  )
  process.exit(1)
}
