// npm runs this when it packs, when it installs from git, and after an install in a clone.
import { existsSync } from 'node:fs'
import { relative } from 'node:path'
import { build, root } from './bootstrap.mjs'

const { npm_command: command, INIT_CWD: calledFrom = '' } = process.env
const installingHere = ['ci', 'install'].includes(command) && relative(root, calledFrom) === ''

// If an install left out the build tools, that was on purpose, so nothing is built.
if (!installingHere || existsSync('node_modules/esbuild')) await build({ ifStale: true })
