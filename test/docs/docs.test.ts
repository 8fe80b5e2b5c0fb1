import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { describe, expect, test } from 'vitest'
import { SETTINGS } from '../../src/config/table.js'
import { ERRORS } from '../../src/errors.js'
import { EVENT_TYPES } from '../../src/events/event.js'
import { repository, startAffix } from '../support/affix.js'
import { bytes, MiB, pdf, sha256 } from '../support/files.js'
import { client, eventually } from '../support/http.js'
import { startNginx } from '../support/nginx.js'
import { has } from '../support/parts.js'
import { createDatabase } from '../support/postgres.js'
import { freePort, isListening, startProcess, tempDir } from '../support/processes.js'
import { tusUpload } from '../support/tus.js'

const read = (path) => readFileSync(join(repository, path), 'utf8')
const codeIn = (text, language) =>
  [...text.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map(([, code]) => code)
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
  const pages = readdirSync(join(repository, 'docs'), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`)
  const unlisted = pages.filter((page) => !read('docs/README.md').includes(`(${relative('docs', page)})`))
  expect(unlisted).toEqual(['docs/README.md'])
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = ['README.md', ...pages].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page
      return existsSync(join(repository, target)) && (!anchor || anchorsOf(target).includes(anchor))
        ? []
        : [page + link]
    }),
  )
  expect(broken).toEqual([])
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
