import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { SETTINGS } from '../../src/config/table.js'
import { ERRORS } from '../../src/errors.js'
import { EVENT_TYPES } from '../../src/events/event.js'
import { repository, startAffix } from '../support/affix.js'
import { brokenLinks, codeIn, linksIn, pagesIn, readPage as read } from '../support/docs.js'
import { bytes, MiB, pdf, sha256 } from '../support/files.js'
import { client, eventually } from '../support/http.js'
import { startNginx } from '../support/nginx.js'
import { has } from '../support/parts.js'
import { createDatabase } from '../support/postgres.js'
import { freePort, isListening, startProcess, tempDir } from '../support/processes.js'
import { tusUpload } from '../support/tus.js'

/** The first two cells of each table row that starts with code. */
const rowsIn = (path) =>
  [...read(path).matchAll(/^\| `([^`]+)` +\| *`?([^|`]*?)`? +\|/gm)].map(([, ...cells]) => cells)

test('every error code is documented with its status', () => {
  expect(rowsIn('docs/reference/errors.md')).toEqual(
    Object.entries(ERRORS).map(([code, [status]]) => [code, String(status)]),
  )
})

test('every setting is documented with its default', () => {
  const settings = Object.values(SETTINGS).map(({ flag, fallback = '' }) => [`--${flag}`, fallback])
  expect(rowsIn('docs/reference/settings.md')).toEqual(settings)
})

test('every event type is documented', () => {
  expect(EVENT_TYPES.filter((type) => !read('docs/reference/audit.md').includes(`\`${type}\``))).toEqual([])
})

test('every page is in the index, and every link between pages leads somewhere', () => {
  const listed = linksIn().flatMap(({ page, target }) => (page === 'docs/README.md' ? [target] : []))
  const unlisted = pagesIn().filter((page) => page.startsWith('docs/') && !listed.includes(page))
  expect(unlisted).toEqual(['docs/README.md'])
  expect(brokenLinks()).toEqual([])
})

test('no link leads to a file that the package leaves out', () => {
  const shipped = [...JSON.parse(read('package.json')).files, 'README.md', 'LICENSE']
  expect(linksIn().filter(({ target }) => !shipped.includes(target.split('/')[0]))).toEqual([])
})

test('every file that CONTRIBUTING.md names exists', () => {
  const paths = read('CONTRIBUTING.md').match(/(?<=`)(src|test|docs)\/[^`]+/g)
  expect(paths.filter((path) => !existsSync(join(repository, path)))).toEqual([])
})

test('every example in JavaScript or TypeScript passes the strictest type check', async () => {
  const cwd = tempDir('types')
  mkdirSync(join(cwd, 'node_modules'))
  for (const name of readdirSync(join(repository, 'node_modules')))
    symlinkSync(join(repository, 'node_modules', name), join(cwd, 'node_modules', name))
  symlinkSync(repository, join(cwd, 'node_modules/affix-server'))
  // The examples under internals are parts of Affix and its tests, and not whole programs.
  const examples = pagesIn()
    .filter((page) => !page.startsWith('docs/internals/'))
    .flatMap((page) =>
      codeIn(read(page), 'js|ts').map((code, index) => [`${page.replaceAll('/', '-')}-${index}.mts`, code]),
    )
  const [, receiver] = /receiver\.mjs <<'END'\n(.*?)^END/ms.exec(read('docs/guides/tutorial.md'))
  examples.push(['tutorial-receiver.mts', receiver])
  const everyOptionTakesUndefined = `
    import type { AffixOptions } from 'affix-server'
    import type { UploadOptions } from 'affix-server/client'
    type Unset<T> = { [Key in keyof T]: {} extends Pick<T, Key> ? T[Key] | undefined : T[Key] }
    export const pass = (a: Unset<AffixOptions>, b: Unset<UploadOptions>):
      [AffixOptions, UploadOptions] => [a, b]`
  const files = { ...Object.fromEntries(examples), 'options.mts': everyOptionTakesUndefined }
  for (const [name, code] of Object.entries(files)) writeFileSync(join(cwd, name), code)
  expect(Object.keys(files)).toContain('docs-guides-mounting.md-0.mts')

  const flags = `--noEmit --strict --exactOptionalPropertyTypes --noUncheckedIndexedAccess --skipLibCheck
    --module nodenext --target es2023 --types node`
  const tsc = [join(repository, 'node_modules/.bin/tsc'), ...flags.split(/\s+/), ...Object.keys(files)]
  expect(await startProcess(tsc, { cwd }).exited).toMatchObject({ code: 0, stdout: '' })
})

test('the example of a webhook has the members of a real event', async () => {
  const api = client(await startAffix())
  await api.attach('invoice/42', 'text')
  const event = (await api.events('')).find(({ type }) => type === 'attachment.created')
  const { data: shown } = JSON.parse(codeIn(read('docs/guides/webhooks.md'), 'json')[0])
  const membersOf = (event) => [Object.keys(event).sort(), Object.keys(event.data).sort()]
  expect(membersOf(shown)).toEqual(membersOf(event))
})

const canRunRecipes = ['nginx', 'curl', 'jq', 'openssl'].every(has)

describe.skipIf(!canRunRecipes)('the recipes, through a gateway capped at 5,000,000 bytes', async () => {
  if (!canRunRecipes) return
  const affix = await startAffix({ flags: ['--api-key', 'secret'] })
  const gateway = await startNginx({ upstreams: [affix.url], maxBody: '5000000' })
  const cwd = tempDir('recipes')
  const files = {
    'invoice.pdf': pdf(200_000),
    'scan.pdf': pdf(9_000_000, 'scan'),
    'manual.pdf': pdf(8 * MiB, 'manual'),
    'diagnostics.bin': bytes(6_000_000, 'diagnostics'),
    'app.jar': bytes(5_500_000, 'jar'),
    'manifest.yml': Buffer.from('version: 7\n'),
  }
  for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content)
  const [definitions, ...sections] = read('docs/guides/recipes.md').split(/^## /m)
  const expected = {
    'Vendor invoice': {
      'invoice/41': ['invoice.pdf'],
      'invoice/42': ['invoice.pdf'],
      'invoice/43': ['invoice.pdf'],
      'invoice/44': ['scan.pdf'],
    },
    'Dataverse file column': { 'account/7': ['scan.pdf'] },
    'Logic Apps and Power Automate': { 'order/9': ['scan.pdf'] },
    'Asset manual': {
      'asset/pump-1': ['manual.pdf'],
      'asset/pump-2': ['manual.pdf'],
      'asset/pump-3': ['manual.pdf'],
    },
    'Service case': { 'case/CS-7': ['diagnostics.bin'] },
    Deployment: { 'deployment/7': ['manifest.yml', 'app.jar'] },
  }

  test.each(sections.map((section) => [section.split('\n')[0], section]))('%s', async (title, section) => {
    const script = codeIn(definitions + section, 'sh').join('\n')
    const env = { PATH: process.env.PATH, AFFIX: gateway.url, KEY: 'secret' }
    const run = await startProcess(['bash', '--norc', '-euo', 'pipefail', '-c', script], { cwd, env }).exited
    expect(run).toMatchObject({ code: 0, stderr: '' })
    for (const [entity, names] of Object.entries(expected[title])) {
      const attached = await client(affix, 'secret').list(entity)
      expect(attached.map((attachment) => attachment.sha256)).toEqual(
        names.map((name) => sha256(files[name])),
      )
    }
  })
})

test('the example of mounting runs as it is written, and stops on SIGTERM', async () => {
  const cwd = tempDir('mounted')
  mkdirSync(join(cwd, 'node_modules'))
  for (const name of ['hono', '@hono'])
    symlinkSync(join(repository, 'node_modules', name), join(cwd, 'node_modules', name))
  symlinkSync(repository, join(cwd, 'node_modules/affix-server'))
  writeFileSync(join(cwd, 'app.mjs'), codeIn(read('docs/guides/mounting.md'), 'js')[0])
  const port = await freePort()
  const app = startProcess([process.execPath, 'app.mjs'], {
    cwd,
    env: { DATABASE_URL: await createDatabase(), PORT: String(port) },
  })
  await app.until(() => isListening(port))

  const api = client({ url: `http://127.0.0.1:${port}/attachments` })
  const options = { headers: { 'X-Session': 's3cr3t' }, metadata: { filename: 'scan.pdf' } }
  await tusUpload(api, 'invoice/42', pdf(9000), options)
  await eventually(() => app.stdout().includes('scan.pdf is attached to invoice 42'))
  await expect(tusUpload(api, 'invoice/43', pdf(9000), options)).rejects.toThrow(/403/)
  await expect(tusUpload(api, 'invoice/42', pdf(9000))).rejects.toThrow(/401/)
  expect((await app.end('SIGTERM')).code).toBe(0)
})
