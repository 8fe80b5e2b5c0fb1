import { existsSync } from 'node:fs'
import { cp, mkdir, readFile } from 'node:fs/promises'
import { basename, join, resolve } from 'node:path'
import { expect, it } from 'vitest'
import { listeningUrl } from '../support/affix.js'
import { freshClone, shellEnv } from '../support/clone.js'
import { mainJob } from '../support/main-job.js'
import { freePort, mustRun, startProcess, tempDir } from '../support/processes.js'

/** Follows the Dockerfile with no engine: each stage is a folder, and its absolute paths are moved into it. */
async function buildImage(context) {
  const allowed = (await readFile(join(context, '.dockerignore'), 'utf8')).split('\n')
  const stages = {}
  const image = { root: '', cwd: '', env: { ...shellEnv }, last: {} }
  const inside = (text, root = image.root) =>
    text.replace(/(?<=^|[ =])\/(?=opt|usr|data|config)/g, `${root}/`)

  for (const [, step, text] of (await readFile(join(context, 'Dockerfile'), 'utf8')).matchAll(
    /^([A-Z]+) (.*)/gm,
  )) {
    const words = text.split(' ')
    image.last[step] = text
    if (step === 'FROM') {
      image.root = stages[words[2]] = tempDir('stage')
      await mkdir(inside('/usr/local/bin'), { recursive: true })
    } else if (step === 'WORKDIR') {
      image.cwd = inside(text)
      await mkdir(image.cwd, { recursive: true })
    } else if (step === 'ENV') {
      Object.assign(image.env, Object.fromEntries(words.map((word) => inside(word).split('='))))
    } else if (step === 'RUN') {
      const command = inside(text).replace('-o 1000 -g 1000', '')
      await mustRun(['sh', '-c', command], { cwd: image.cwd, env: image.env })
    } else if (step === 'COPY') {
      const stage = words[0].startsWith('--from=') && stages[words.shift().slice(7)]
      const target = words.pop()
      for (const source of words) {
        if (!stage) expect(allowed).toContain(`!${source}`)
        const to = resolve(image.cwd, target, target.endsWith('/') ? basename(source) : '')
        await cp(stage ? inside(source, stage) : join(context, source), to, {
          recursive: true,
          verbatimSymlinks: true,
        })
      }
    }
  }
  return image
}

it("the Dockerfile's steps give a server with no build tools that does the main job and reports its health", async () => {
  const { root, cwd, env, last } = await buildImage(await freshClone())
  expect(existsSync(join(root, 'opt/affix/node_modules/typescript'))).toBe(false)

  const settings = {
    AFFIX_HOST: '127.0.0.1',
    AFFIX_API_KEY: 'a-key-for-this-test',
    PORT: String(await freePort()),
  }
  const options = { cwd, env: { ...env, ...settings, PATH: `${root}/usr/local/bin:${env.PATH}` } }
  const server = startProcess([...JSON.parse(last.ENTRYPOINT), ...JSON.parse(last.CMD)], options)
  const url = await listeningUrl(server)
  await mainJob(url, { key: settings.AFFIX_API_KEY })
  expect((await fetch(url)).status).toBe(200)
  expect(existsSync(join(root, 'data/postgres'))).toBe(true)

  const health = async () =>
    (await startProcess(JSON.parse(last.HEALTHCHECK.split('CMD ')[1]), options).exited).code
  expect(await health()).toBe(0)
  await server.end('SIGTERM')
  expect(await health()).toBe(1)
})
