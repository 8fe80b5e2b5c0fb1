import { readdir, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { beforeAll, expect, it } from 'vitest'
import { listeningUrl, repository } from '../support/affix.js'
import { shellEnv as env, freshClone } from '../support/clone.js'
import { brokenLinks, codeIn, readPage } from '../support/docs.js'
import { mainJob } from '../support/main-job.js'
import { mustRun, startProcess, tempDir } from '../support/processes.js'

const NPM = { 'the npm at hand': ['npm'], 'npm 10': ['npx', '--yes', 'npm@10'] }
let tarball: string
let gitUrl: string

beforeAll(async () => {
  const cwd = await freshClone()
  await mustRun(
    ['sh', '-c', 'git init -q && git add -A && git -c user.name=t -c user.email=t@example.com commit -qm t'],
    { cwd },
  )
  gitUrl = `git+${pathToFileURL(cwd)}`
  tarball = join(cwd, (await mustRun(['npm', 'pack'], { cwd, env })).trim().split('\n').at(-1))
}, 900_000)

async function install(npm, ...args) {
  const cwd = tempDir('project')
  await writeFile(join(cwd, 'package.json'), '{"type":"module"}')
  await mustRun([...npm, 'install', '--no-audit', '--no-fund', ...args], { cwd, env })
  return cwd
}

async function expectToServe(affix) {
  const server = startProcess([affix, 'serve', '--port', '0'], { cwd: tempDir(), env })
  const url = await listeningUrl(server)
  await mainJob(url)
  for (const path of ['/', '/docs', '/openapi.json']) expect((await fetch(url + path)).status, path).toBe(200)
  expect((await server.end('SIGTERM')).code).toBe(0)
}

it('the tarball, installed with scripts off, does the main job and exports typed modules', async () => {
  const cwd = await install(['npm'], '--ignore-scripts', tarball)
  const files = await readdir(join(cwd, 'node_modules/affix-server'))
  expect(files).toEqual(expect.arrayContaining(['LICENSE', 'deploy', 'dist', 'docs', 'migrations']))
  expect(brokenLinks(join(cwd, 'node_modules/affix-server'))).toEqual([])
  expect(files).not.toContain('test')
  await expectToServe(join(cwd, 'node_modules/.bin/affix'))

  const source = `
    import { createAffix } from 'affix-server'
    import * as client from 'affix-server/client'
    // @ts-expect-error An untyped module would allow this.
    const wrong: string = createAffix
    console.log(typeof wrong, Object.keys(client).length > 0)`
  await writeFile(join(cwd, 'use.ts'), source)
  const tsc = [
    join(repository, 'node_modules/.bin/tsc'),
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
  ]
  await mustRun([...tsc, 'use.ts'], { cwd, env })
  expect(await mustRun([process.execPath, 'use.js'], { cwd, env })).toBe('function true\n')
})

/** Runs the first commands of a guide in the clone. */
const follow = (guide, more = {}) =>
  mustRun(['bash', '--norc', '-ec', codeIn(readPage(`docs/guides/${guide}`), 'sh')[0]], {
    cwd: dirname(tarball),
    env: { ...env, ...more },
  })

it('the tarball, installed globally in a home folder as the docs say, does the main job', async () => {
  const HOME = tempDir('home')
  const npmPath = async (name) => (await mustRun(['npm', 'config', 'get', name], { env })).trim()
  await follow('deployment.md', {
    HOME,
    npm_config_userconfig: await npmPath('userconfig'),
    npm_config_cache: await npmPath('cache'),
  })
  await expectToServe(join(HOME, '.local/bin/affix'))
})

it("the tutorial's first step installs what its later steps use", async () => {
  await follow('tutorial.md')
  const installed = join(dirname(tarball), '../erp/node_modules')
  expect(await readdir(installed)).toEqual(expect.arrayContaining(['hono', '@hono', 'standardwebhooks']))
  expect(await readdir(join(installed, 'affix-server/deploy/snippets'))).toEqual(['affix.conf'])
  await expectToServe(join(installed, '.bin/affix'))
})

it.each(Object.keys(NPM))('a git URL, installed with %s, does the main job', async (npm) => {
  await expectToServe(join(await install(NPM[npm], gitUrl), 'node_modules/.bin/affix'))
})
