import { statSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { Command, InvalidArgumentError } from 'commander'

export interface Flags {
  only?: string[]
  runs?: number
  tiny?: boolean
  peer?: string
  peerPid?: number
  peerDir?: string
  json?: string
  profile?: string
}

function wholeNumber(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1.')
  return Number(text)
}

function loopbackUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : null
  if (url?.protocol === 'http:' && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname)) return url.href
  throw new InvalidArgumentError('Give a tus endpoint on loopback, such as http://127.0.0.1:1080/files/.')
}

/** npm runs a script in the package's folder, and names the user's in INIT_CWD. */
function userPath(text: string): string {
  return resolve(process.env.INIT_CWD ?? '.', text)
}

function existingFolder(text: string): string {
  if (statSync(userPath(text), { throwIfNoEntry: false })?.isDirectory()) return userPath(text)
  throw new InvalidArgumentError(`There is no folder ${userPath(text)}.`)
}

function newFile(text: string): string {
  existingFolder(dirname(text))
  return userPath(text)
}

export function readFlags(scenarios: string[]): Flags {
  function names(text: string, earlier: string[] = []): string[] {
    const given = text.split(',').map((name) => name.trim())
    if (given.every((name) => scenarios.includes(name))) return [...earlier, ...given]
    throw new InvalidArgumentError(`Choose from ${scenarios.join(', ')}.`)
  }
  const command = new Command('npm run bench --')
    .description('Measures Affix beside the stock tus packages and prints Markdown. Files go under TMPDIR.')
    .option('--only <names>', `some of ${scenarios.join(',')}`, names)
    .option('--runs <n>', 'timed runs after the warm-up (default: 5, or 1 with --tiny)', wholeNumber)
    .option('--tiny', 'tiny sizes, which show only that the benchmark works')
    .option('--peer <url>', 'the endpoint of another tus server on loopback, with termination', loopbackUrl)
    .option('--peer-pid <pid>', "the peer's process, for its CPU and memory", wholeNumber)
    .option(
      '--peer-dir <folder>',
      "the peer's files, named by upload id (default: check by GET)",
      existingFolder,
    )
    .option('--json <file>', "write every run's figures there too", newFile)
    .option('--profile <folder>', 'run Affix under --cpu-prof, and sum up its profiles', userPath)
    .addHelpText('after', '\nExample:\n  npm run bench -- --only small --runs 3 --profile /tmp/profiles')
  const flags = command.parse().opts<Flags>()
  if (!flags.peer && (flags.peerPid || flags.peerDir))
    command.error('error: --peer-pid and --peer-dir need --peer')
  return flags
}
