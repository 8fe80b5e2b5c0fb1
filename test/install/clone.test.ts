import { appendFile, chmod, readFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { expect, it } from 'vitest'
import { listeningUrl } from '../support/affix.js'
import { freshClone, shellEnv } from '../support/clone.js'
import { isRunning, postgresPid } from '../support/embedded.js'
import { expectAttached, mainJob } from '../support/main-job.js'
import { mustRun, startProcess } from '../support/processes.js'

async function npmStart(cwd, options = {}) {
  const env = { ...shellEnv, NODE_ENV: 'production' }
  const npm = startProcess(['npm', 'start', '--', '--port', '0', '--data-dir', 'my data'], {
    cwd,
    env,
    ...options,
  })
  await npm.until(() => npm.stdout().includes('listening'), 600_000)
  return { ...npm, url: await listeningUrl(npm), postgres: postgresPid(join(cwd, 'my data')) }
}

it('`npm start` alone installs, builds and serves, builds again only after a change, and leaves no process', async () => {
  const clone = await freshClone()
  const lock = await readFile(join(clone, 'package-lock.json'), 'utf8')
  const first = await npmStart(clone)
  const { id, bytes } = await mainJob(first.url)
  // To npm alone, as a service manager sends it.
  process.kill(first.pid, 'SIGTERM')
  expect((await first.exited).code).toBe(0)
  expect(isRunning(first.postgres)).toBe(false)
  expect(await readFile(join(clone, 'package-lock.json'), 'utf8')).toBe(lock)

  const second = await npmStart(clone)
  expect(second.output()).not.toMatch(/Installing|Building/)
  process.kill(second.pid, 'SIGKILL')
  await second.exited
  await expect.poll(() => isRunning(second.postgres)).toBe(false)

  await appendFile(join(clone, 'src/cli/main.ts'), '\n// changed\n')
  const third = await npmStart(clone)
  expect(third.output()).toContain('Building')
  await expectAttached(third.url, id, bytes)
  // Ctrl-C: the server gets it from the terminal, and again from npm.
  expect((await third.end('SIGINT')).code).toBe(0)
  expect(isRunning(third.postgres)).toBe(false)

  if (process.getuid() !== 0) return
  await chmod(dirname(clone), 0o755)
  await mustRun(['chown', '-R', '1:1', clone])
  const asUser = await npmStart(clone, { uid: 1, gid: 1, env: { PATH: shellEnv.PATH, HOME: clone } })
  await expectAttached(asUser.url, id, bytes)
})

it('`npm test` alone installs, builds and runs the tests it is given', async () => {
  const command = ['npm', 'test', '--', 'test/db/embedded-server.test.ts']
  const output = await mustRun(command, { cwd: await freshClone(), env: { ...shellEnv, NO_COLOR: '1' } })
  expect(output).toMatch(/Test Files +1 passed \(1\)/)
})
