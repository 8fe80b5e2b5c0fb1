import { mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { BaseFolder } from '../../../src/cli/import/manifest/paths.js'
import { mustRun, tempDir } from '../../support/processes.js'

const root = realpathSync(tempDir())
const base = join(root, 'base')
const MULLER = 'Büro/Müller 1.PDF'.normalize('NFD')
for (const name of [`base/${MULLER}`, 'base/twin.pdf', 'base/TWIN.pdf', 'secret.txt', 'base-2/near.txt']) {
  mkdirSync(dirname(join(root, name)), { recursive: true })
  writeFileSync(join(root, name), name)
}
symlinkSync('../secret.txt', join(base, 'out.txt'))
symlinkSync('..', join(base, 'up'))
symlinkSync(MULLER, join(base, 'in.pdf'))
symlinkSync('base', join(root, 'alias'))

const find = (path: string, flags = {}, folder = base) =>
  new BaseFolder(folder, flags).find(path).then(
    ({ place }) => place,
    ({ code }) => code,
  )

test.each([
  ...[
    'Büro/Müller 1.PDF',
    'büro\\MÜLLER 1.pdf',
    '".\\Büro\\Müller 1.PDF"',
    'x/../in.pdf',
    join(base, MULLER),
  ],
  pathToFileURL(join(base, MULLER)).href,
])('%s is found, also in a base folder that is a link', async (path) => {
  expect(await find(path)).toBe(join(base, MULLER))
  expect(await find(path, {}, join(root, 'alias'))).toBe(join(base, MULLER))
})

test.each([
  '../secret.txt',
  '..\\secret.txt',
  join(root, 'secret.txt'),
  'out.txt',
  'OUT.TXT',
  'up/secret.txt',
  '../base-2/near.txt',
])('%s leaves the base folder only with --allow-outside', async (path) => {
  expect(await find(path)).toBe('outside_base')
  expect(await find(path, { allowOutside: true })).toMatch(/\/(secret|near)\.txt$/)
})

test.each([
  ['D:\\Archive\\in.pdf', 'd:/archive/'],
  ['\\\\?\\D:\\Archive\\in.pdf', 'D:\\Archive'],
  ['\\\\files\\share\\in.pdf', '\\\\FILES\\share'],
  ['file:///D:/Old%20files/in.pdf', 'D:\\Old files'],
  ['/srv/old/in.pdf', '/srv/old'],
])('%s from another machine needs --strip-prefix', async (path, stripPrefix) => {
  expect(await find(path)).toBe('outside_base')
  expect(await find(path, { stripPrefix })).toBe(join(base, MULLER))
})

test.runIf(process.platform === 'linux')(
  'of two names that differ in case, only the exact one is taken',
  async () => {
    expect(await find('TWIN.pdf')).toBe(join(base, 'TWIN.pdf'))
    expect(await find('Twin.pdf')).toBe('path_ambiguous')
  },
)

test('what is no file fails with its own code', async () => {
  await mustRun(['mkfifo', join(base, 'pipe')])
  const paths = ['none.pdf', 'twin.pdf/x', 'Büro', '.', 'pipe', 'a\0b', 'https://example.com/a']
  expect(await Promise.all(paths.map((path) => find(path)))).toEqual([
    ...[
      'file_not_found',
      'file_not_found',
      'file_unreadable',
      'file_unreadable',
      'file_unreadable',
      'file_unreadable',
    ],
    'invalid_row',
  ])
})
