import { existsSync, linkSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { beforeAll, describe, expect, test } from 'vitest'
import { type Affix, startAffix } from '../support/affix.js'
import { user } from '../support/command.js'
import { bytes, MiB, sha256 } from '../support/files.js'
import { type Rule, startGateway, type Verdict } from '../support/gateway.js'
import { type Client, client, eventually } from '../support/http.js'

const KEY = 'a-key-for-the-command-tests-0123456789'
let affix: Affix
let api: Client

beforeAll(async () => {
  affix = await startAffix({ flags: ['--api-key', KEY, '--chunk-size', '256KiB', '--max-size', '4MiB'] })
  api = client(affix, KEY)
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
