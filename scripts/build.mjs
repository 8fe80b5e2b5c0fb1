// Builds dist. With --if-stale, only when a source has changed since the last build.
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const STAMP = 'dist/.sources'
const WEB = 'scripts/build-web.mjs'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

function hashSources() {
  const inFolder = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name))
  const paths = [
    'package.json',
    'package-lock.json',
    'tsconfig.json',
    ...inFolder('src'),
    ...inFolder('scripts'),
  ]
  const hash = createHash('sha256')
  for (const path of paths.sort()) {
    if (statSync(path, { throwIfNoEntry: false })?.isFile())
      hash.update(`${path}\0`).update(readFileSync(path))
  }
  return hash.digest('hex')
}

function node(script) {
  // Standard output is left to the caller: `npm pack` prints the name of its tarball there.
  const { status } = spawnSync(process.execPath, [script], { stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}

const sources = hashSources()
const fresh = existsSync('dist/cli/main.js') && existsSync(STAMP) && readFileSync(STAMP, 'utf8') === sources

if (!fresh || !process.argv.includes('--if-stale')) {
  console.error('Building Affix...')
  const manifest = createRequire(import.meta.url).resolve('typescript/package.json')
  rmSync('dist', { recursive: true, force: true })
  node(join(manifest, '..', JSON.parse(readFileSync(manifest, 'utf8')).bin.tsc))
  if (existsSync(WEB)) node(WEB)
  chmodSync('dist/cli/main.js', 0o755)
  writeFileSync(STAMP, sources)
}
