import {
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { type Affix, affixMain, repository, startAffix } from '../support/affix.js'
import { examplesOf, user } from '../support/command.js'
import { bytes, MiB, pdf, sha256 } from '../support/files.js'
import { on, type Rule, startGateway, type Verdict } from '../support/gateway.js'
import { type Client, client, eventually } from '../support/http.js'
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

describe('affix download', () => {
  const file = bytes(MiB)
  const onContent =
    (...verdicts: Verdict[]): Rule =>
    ({ url }) =>
      url.endsWith('/content') ? verdicts.shift() : undefined
  const ranges = (gateway: Awaited<ReturnType<typeof startGateway>>) =>
    gateway.seen.filter(({ url }) => url.endsWith('/content')).map(({ headers }) => headers.range)
  let id: string
  beforeAll(async () => {
    id = (await api.attach('asset/1', file)).id
  })

  test('an entity is saved under safe names, each its own, and a second run fetches nothing', async () => {
    const names = ['scan.pdf', 'SCAN.pdf', '.env', 'NUL.txt', '-rf', 'a:b?.txt', `${'請'.repeat(200)}.pdf`]
    const ids: string[] = []
    for (const filename of names) ids.push((await api.attach('asset/2', filename, { filename })).id)
    await api.attach('asset/2', '', { filename: 'empty' })
    await api.post('/v1/entities/asset/2/attachments', { url: 'https://example.com/manual' })
    const gateway = await startGateway(affix)
    const me = user(gateway, KEY)
    const first = await me.run('download asset/2 --dir new/folder')
    expect([first.code, first.stderr]).toEqual([0, expect.stringContaining('it is a link to')])
    const saved = readdirSync(me.path('new/folder')).map((name) => [
      name,
      String(me.read(`new/folder/${name}`)),
    ])
    expect(Object.fromEntries(saved)).toEqual({
      'scan.pdf': 'scan.pdf',
      [`SCAN (${ids[1]?.slice(-8)}).pdf`]: 'SCAN.pdf',
      '_.env': '.env',
      '_NUL.txt': 'NUL.txt',
      '_-rf': '-rf',
      'a_b_.txt': 'a:b?.txt',
      [`${'請'.repeat(83)}.pdf`]: names[6],
      empty: '',
    })
    expect((await me.run('download asset/2 --dir new/folder')).code).toBe(0)
    expect(ranges(gateway)).toHaveLength(8)
  })

  test('a name that no honest server sends stays in the folder and off the terminal', async () => {
    const filename = '../../\u001b[2J\u009b\u202eup\n.txt'
    const { id } = await api.attach('asset/3', 'text')
    await affix.sql('update affix.attachments set filename = $1 where id = $2', [filename, id])
    const me = user(affix, KEY)
    for (const args of ['download asset/3 --dir a/b', 'list asset/3', 'list asset/3 --json']) {
      const { code, stdout, stderr } = await me.run(args)
      expect([code, /[^\n -~]/.test(stdout + stderr)]).toEqual([0, false])
      if (args.endsWith('json')) expect(JSON.parse(stdout)[0].filename).toBe(filename)
    }
    expect(readdirSync(me.cwd, { recursive: true })).toEqual(['a', 'a/b', 'a/b/_.._.._[2Jup.txt'])
  })

  test('a file is replaced only with --force, and a link never', async () => {
    const me = user(affix, KEY, { 'file.bin': 'mine', precious: 'precious' })
    expect(await me.run(`download ${id}`)).toMatchObject({
      code: 1,
      stderr: 'affix: file.bin exists and holds other bytes. Add --force to replace it.\n',
    })
    expect(String(me.read('file.bin'))).toBe('mine')
    expect((await me.run(`download ${id} --force`)).code).toBe(0)
    expect(sha256(me.read('file.bin'))).toBe(sha256(file))
    symlinkSync('precious', me.path('link'))
    expect((await me.run(`download ${id} --force --output link`)).code).toBe(1)
    expect(String(me.read('link'))).toBe('precious')
  })

  /** Stops a download once 100,000 bytes are in its part. */
  async function interrupted() {
    const gateway = await startGateway(affix, onContent({ cutAfter: 100_000, hang: true }))
    const me = user(gateway, KEY)
    const running = me.start(`download ${id}`)
    const part = me.path(await eventually(() => readdirSync(me.cwd)[0]))
    await running.until(() => statSync(part).size === 100_000)
    expect((await running.end('SIGINT')).code).toBe(130)
    expect(existsSync(me.path('file.bin'))).toBe(false)
    return { gateway, me, part }
  }

  test('it resumes after Ctrl-C and after a cut, also where a gateway drops Range', async () => {
    const { gateway, me } = await interrupted()
    let count = 0
    const dropRange: Rule = ({ headers }) => void (headers.range && ++count === 2 && delete headers.range)
    gateway.rules = [onContent({ cutAfter: 5 }), dropRange]
    expect((await me.run(`download ${id}`)).code).toBe(0)
    expect(ranges(gateway)).toEqual([undefined, 'bytes=100000-', undefined])
    expect([readdirSync(me.cwd), sha256(me.read('file.bin'))]).toEqual([['file.bin'], sha256(file)])
  })

  test('a damaged part is fetched again, and a part that is a link is not written through', async () => {
    const { me, part } = await interrupted()
    writeFileSync(part, 'damaged')
    expect((await me.run(`download ${id}`)).code).toBe(0)
    expect(sha256(me.read('file.bin'))).toBe(sha256(file))
    for (const makeLink of [symlinkSync, linkSync]) {
      const other = user(affix, KEY, { precious: 'precious' })
      makeLink(other.path('precious'), part.replace(me.cwd, other.cwd))
      expect(await other.run(`download ${id}`)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('is a link'),
      })
      expect(String(other.read('precious'))).toBe('precious')
    }
  })

  test.each(['', ' --output -'])('bytes that do not match the digest fail `download%s`', async (flag) => {
    const me = user(await startGateway(affix, onContent({ alter: (body) => body.fill(0, 9, 99) })), KEY)
    expect(await me.run(`download ${id}${flag}`)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('SHA-256'),
    })
    expect(readdirSync(me.cwd)).toEqual([])
  })

  test('an unknown id does not stop the rest', async () => {
    const me = user(affix, KEY)
    const { code, stdout } = await me.run(`download ${crypto.randomUUID()} ${id.toUpperCase()} --json`)
    expect([code, JSON.parse(stdout)]).toMatchObject([
      1,
      [{ error: { code: 'not_found' } }, { path: 'file.bin' }],
    ])
    expect(sha256(me.read('file.bin'))).toBe(sha256(file))
  })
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
