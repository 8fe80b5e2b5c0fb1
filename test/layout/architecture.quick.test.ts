import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'

const inRepository = (path) => new URL(`../../${path}`, import.meta.url)
const page = readFileSync(inRepository('docs/internals/architecture.md'), 'utf8')
const named = [...page.matchAll(/`((?:src|test|migrations)\/[^`]*)`/g)].map(([, path]) => path)

test('every path that the architecture page names exists', () => {
  expect(named.length).toBeGreaterThan(50)
  expect(named.filter((path) => !existsSync(inRepository(path)))).toEqual([])
})

test('the architecture page gives the job of every folder of src', () => {
  const folders = readdirSync(inRepository('src'), { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => `src/${name}/`)
  expect(folders.filter((folder) => !named.includes(folder))).toEqual([])
})
