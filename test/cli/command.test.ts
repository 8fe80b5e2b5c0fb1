import { readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { type Affix, affixMain, repository, startAffix } from '../support/affix.js'
import { examplesOf, user } from '../support/command.js'
import { bytes, MiB, pdf, sha256 } from '../support/files.js'
import { on, type Rule, startGateway } from '../support/gateway.js'
import { type Client, client } from '../support/http.js'
import { startNginx } from '../support/nginx.js'
import { has } from '../support/parts.js'
import { freePort, mustRun, tempDir } from '../support/processes.js'

const KEY = 'a-key-for-the-command-tests-0123456789'
let affix: Affix
let api: Client

beforeAll(async () => {
  affix = await startAffix({ flags: ['--api-key', KEY, '--chunk-size', '256KiB', '--max-size', '4MiB'] })
  api = client(affix, KEY)
})

const lines = (text: string) => text.split('\n').filter(Boolean)

/** What an entity holds, as digests by path or name. */
async function held(entity: string) {
  const entries = (await api.list(entity)).map(async ({ id, filename, metadata }) => [
    metadata.relativePath ?? filename,
    sha256(await api.download(id)),
  ])
  return Object.fromEntries(await Promise.all(entries))
}

describe('affix upload', () => {
  test('files, a folder and standard input are attached, and what is skipped is named', async () => {
    const files = { 'a b.pdf': pdf(MiB), 'logs/x/1.log': 'one', 'logs/y/1.log': 'one', 'logs/empty': '' }
    const me = user(affix, KEY, { ...files, 'logs/.env': 'secret', outside: 'secret' })
    symlinkSync('../outside', me.path('logs/link'))
    const { code, stdout, stderr } = await me.run([
      'upload',
      'a b.pdf',
      'logs/',
      './a b.pdf',
      '--to',
      'Case/1',
    ])
    expect([code, lines(stdout).length]).toEqual([0, 4])
    expect(lines(stderr)).toEqual([
      'affix: Skipped logs/.env: it is hidden.',
      'affix: Skipped logs/link: it is a link.',
      expect.stringMatching(/^Attached 4 files \(1.0 MB\) to Case\/1 in /),
    ])
    await me.run('upload - --filename piped.bin --to case/1', { input: bytes(MiB) })
    const expected = Object.entries({ ...files, 'piped.bin': bytes(MiB) }).map(([name, data]) => [
      name,
      sha256(data),
    ])
    expect(await held('case/1')).toEqual(Object.fromEntries(expected))
  })

  test('bad files do not stop the rest, and the summary, JSON and status say so', async () => {
    const me = user(affix, KEY, { big: bytes(5 * MiB), good: 'good' })
    const { code, stdout, stderr } = await me.run('upload big missing good --to case/2 --parallel 1 --json')
    expect(code).toBe(1)
    expect(JSON.parse(stdout)).toMatchObject([
      { path: 'big', attachment: null, error: { status: 413, code: 'file_too_large' } },
      { path: 'missing', attachment: null, error: { status: null, code: 'file_unreadable' } },
      { path: 'good', attachment: (await api.list('case/2'))[0], error: null },
    ])
    expect(lines(stderr)).toEqual([
      expect.stringMatching(/^affix: big: .*4 MiB/),
      'affix: Cannot read missing: no such file or directory.',
      expect.stringMatching(/^Attached 1 of 3 files .* 2 failed\.$/),
    ])
  })

  test.each([
    ['resumes, at the chunk size that it had found', 'old', 6],
    ['starts a changed file anew', 'new', 8],
  ])('run again after Ctrl-C, it %s', async (_, seed, chunks) => {
    const capped: Rule = ({ body }) => (body.length > MiB / 8 ? { status: 413 } : undefined)
    const gateway = await startGateway(affix, capped, on('PATCH', [4], 'hang'))
    const me = user(gateway, KEY, { file: bytes(MiB, 'old') })
    const first = me.start(`upload file --to case/${seed}`)
    await first.until(() => gateway.of('PATCH').length === 4)
    expect(await first.end('SIGINT')).toMatchObject({
      code: 130,
      stderr: expect.stringContaining('again to resume'),
    })
    gateway.seen.length = 0
    me.write('file', bytes(MiB, seed))
    expect((await me.run(`upload file --to case/${seed}`)).code).toBe(0)
    expect(gateway.chunkSizes()).toEqual(Array(chunks).fill(MiB / 8))
    expect(await held(`case/${seed}`)).toEqual({ file: sha256(bytes(MiB, seed)) })
  })

  test('several processes that share their state attach each file once', async () => {
    const me = user(affix, KEY, { a: bytes(2 * MiB, 'a'), b: bytes(2 * MiB, 'b') })
    const runs = await Promise.all([1, 2, 3].map(() => me.run('upload a b --to case/3')))
    expect(runs.map(({ code }) => code)).toEqual([0, 0, 0])
    expect(await api.list('case/3')).toHaveLength(2)
    expect(await held('case/3')).toEqual({ a: sha256(me.read('a')), b: sha256(me.read('b')) })
  })

  test('a server that goes away stops all the files, with one line', async () => {
    let isDown = false
    const gateway = await startGateway(affix, ({ method }) => {
      isDown ||= method === 'PATCH'
      return isDown ? { status: 502 } : undefined
    })
    const me = user(gateway, KEY, { a: 'a', b: 'b', c: 'c' })
    const { code, stderr } = await me.run('upload a b c --to case/4 --parallel 1 --retry-for 0')
    expect([code, lines(stderr)]).toEqual([1, [expect.stringContaining('answered 502')]])
    expect(gateway.of('POST')).toHaveLength(1)
  })

  test.skipIf(!has('nginx'))(
    "100 MB pass nginx's default 1 MB cap with no chunk setting, across a restart of the server",
    async () => {
      const server = await startAffix()
      const direct = client(server)
      const nginx = await startNginx({ upstreams: [server.url] })
      const file = pdf(100_000_000)
      const running = user(nginx, undefined, { 'big.pdf': file }).start(
        'upload big.pdf --to invoice/42 --json',
      )
      const uploads = async () => (await direct.get('/v1/uploads')).body.items
      await running.until(async () => (await uploads())[0]?.offset > 0)
      // Held still, so that the restart falls inside the upload on a machine of any speed.
      running.signal('SIGSTOP')
      expect((await uploads())[0].offset).toBeLessThan(file.length)
      await server.kill()
      running.signal('SIGCONT')
      await running.until(() => running.output().includes('Trying again'))
      await server.restart()
      const { code, stdout } = await running.exited
      expect(code).toBe(0)
      expect(nginx.logs()).toContain('client intended to send too large body')
      expect(await uploads()).toHaveLength(1)
      expect(sha256(await direct.download(JSON.parse(stdout)[0].attachment.id))).toBe(sha256(file))
    },
    300_000,
  )
})

describe('affix list', () => {
  test('it shows a table for an entity whose id holds slashes, and [] for none', async () => {
    const me = user(affix, KEY, { 'v.txt': bytes(1500) })
    await me.run('upload v.txt --to doc/../2026/7 --field contract')
    const table = lines((await me.run('list doc/../2026/7')).stdout)
    expect(table).toEqual([
      expect.stringMatching(/^ID +CREATED +SIZE {2}FIELD +NAME$/),
      expect.stringMatching(/^\S{36} {2}\d{4}-\d\d-\d\d \d\d:\d\d {2}1.5 kB {2}contract v1 {2}v.txt$/),
    ])
    expect((await me.run('list doc --deleted --json')).stdout).toBe('[]\n')
  })

  test('it finds and shows the external id and original date that upload gave', async () => {
    const me = user(affix, KEY, { a: 'a', b: 'b' })
    await me.run(
      'upload a --to old/1 --external-id 007 --original-created-at 2019-03-04T12:00:00Z --original-created-by Ada',
    )
    await api.attach('old/1', 'another')
    expect(await api.list('old/1', '?externalId=007')).toMatchObject([{ originalCreatedBy: 'Ada' }])
    expect(lines((await me.run('list old/1 --external-id 007')).stdout)).toEqual([
      expect.stringMatching(/^ID +CREATED +ORIGINAL +SIZE +EXTERNAL_ID +NAME$/),
      expect.stringMatching(/ 2019-03-0\d .* 007 +a$/),
    ])
    expect((await me.run('upload a b --to old/1 --external-id 8')).stderr).toContain('is for one file')
    expect((await me.run('list old/1 --external-id=')).stderr).toContain('Expected a value')
  })

  test('it follows every page, and stops at --limit', async () => {
    for (const name of 'abcde') await api.attach(`paged/${name}`, name)
    const gateway = await startGateway(affix, (passing) => {
      passing.url = passing.url.replace(/limit=(\d+)/, (_, limit) => `limit=${Math.min(limit, 2)}`)
    })
    const ids = async (args: string) =>
      JSON.parse((await user(gateway, KEY).run(args)).stdout)
        .map(({ entityId }) => entityId)
        .join('')
    expect([await ids('list paged --json'), await ids('list paged/* --json --limit 3')]).toEqual([
      'edcba',
      'edc',
    ])
  })
})

test('affix token makes a token that does what was asked and no more', async () => {
  const made = await user(affix, KEY).run('token order/1 --actions upload --subject scanner --max-size 1kB')
  const me = user(affix, made.stdout, { small: 'small', large: bytes(1001) })
  const { stdout } = await me.run('upload small large --to order/1 --json')
  expect(JSON.parse(stdout)).toMatchObject([
    { attachment: { createdBy: expect.stringContaining('scanner') } },
    { error: { code: 'file_too_large' } },
  ])
  for (const args of ['upload small large --to order/2', 'list order/1', 'token order/1']) {
    const { code, stderr } = await me.run(args)
    expect([code, lines(stderr).length]).toEqual([1, 1])
  }
})

describe('one clear line', () => {
  test.each(['upload a b --to x/1', 'list', 'download x/1', 'token x/1'])(
    '`affix %s` gives one for a server that is down and for a refused token',
    async (args) => {
      const url = `http://127.0.0.1:${await freePort()}`
      const files = { a: 'a', b: 'b' }
      const [down, refused] = await Promise.all([
        user({ url }, KEY, files).run(args),
        user(affix, 'wrong', files).run(args),
      ])
      expect(down).toEqual({
        code: 1,
        stdout: '',
        stderr: `affix: Cannot reach ${url}: connection refused.\n`,
      })
      expect(refused).toEqual({
        code: 1,
        stdout: '',
        stderr: expect.stringMatching(/^affix: The server refused the token.*\n$/),
      })
    },
  )

  test.each([
    ['list --token=', 'needs a key or token'],
    ['list --server HOST/files', 'no /files'],
    ['list --server https://HOST', 'does not speak TLS'],
    ['list invoice/', 'such as invoice/42'],
    ['upload a --to invoice', 'such as invoice/42'],
    ['upload a b --to x/1 --field f', '--field is for one file'],
    ['download a', 'neither'],
    ['token x/1 --expires-in 60', 'with its unit'],
  ])('`affix %s` names its fault', async (args, words) => {
    const { code, stderr } = await user(affix, KEY, { a: '', b: '' }).run(
      args.replace('HOST', new URL(affix.url).host),
    )
    expect([code, lines(stderr)[0]]).toEqual([1, expect.stringContaining(words)])
  })
})

test('the examples of docs/reference/command.md run as written', async () => {
  const me = user(affix, KEY, { 'scan.pdf': pdf(999), 'contract.pdf': pdf(999, 2), 'logs/a.log': 'log' })
  const script = [...examplesOf('reference/command.md').values()].join('')
  const shim = `set -eo pipefail; affix() { "${process.execPath}" "${affixMain}" "$@"; }\n`
  const output = await mustRun(['bash', '-c', shim + script], {
    cwd: me.cwd,
    env: { ...me.env, PATH: process.env.PATH },
  })
  expect([me.read('invoice-42/scan.pdf'), me.read('signed.pdf')]).toEqual([pdf(999), pdf(999, 2)])
  expect(output).toContain('\nlogs/a.log\n')
}, 180_000)

test('the commands load no server code', async () => {
  const me = user(affix, KEY, { a: 'a' })
  const main = join(repository, 'dist/cli/main.js')
  for (const args of ['upload a --to light/1', 'download light/1']) {
    // V8's coverage report names every script that was run.
    const folder = tempDir('coverage')
    expect((await me.run(args, { env: { NODE_V8_COVERAGE: folder }, main })).code).toBe(0)
    const { result } = JSON.parse(readFileSync(join(folder, readdirSync(folder)[0] as string), 'utf8'))
    const loaded = result.map(({ url }) => url).join('\n')
    expect(loaded).toContain('/client/connection.js')
    expect(loaded).not.toMatch(
      /node_modules\/(hono|pg|kysely|zod|pino|@aws-sdk|@tus)\/|dist\/(db|uploads|api|storage)\//,
    )
  }
})
