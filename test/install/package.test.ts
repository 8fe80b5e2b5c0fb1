import { readdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { beforeAll, expect, it } from 'vitest'
import { listeningUrl, repository } from '../support/affix.js'
import { shellEnv as env, freshClone } from '../support/clone.js'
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
  expect(files).toEqual(expect.arrayContaining(['dist', 'docs', 'migrations']))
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

it('the tarball, installed globally, does the main job', async () => {
  const prefix = tempDir('global')
  await install(['npm'], '--global', '--prefix', prefix, tarball)
  await expectToServe(join(prefix, 'bin/affix'))
})

it.each(Object.keys(NPM))('a git URL, installed with %s, does the main job', async (npm) => {
  await expectToServe(join(await install(NPM[npm], gitUrl), 'node_modules/.bin/affix'))
})
