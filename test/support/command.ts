import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { type RunOptions, repository, spawnAffix } from './affix.js'
import { tempDir } from './processes.js'

/** A user's folder holding `files`, with a home of its own, from which `affix` talks to a server. */
export function user(
  server: { url: string },
  token?: string,
  files: Record<string, string | Uint8Array> = {},
) {
  const cwd = tempDir('user')
  const env = { HOME: tempDir('home'), AFFIX_SERVER: server.url, AFFIX_TOKEN: token }
  const path = (name: string) => join(cwd, name)
  const write = (name: string, content: string | Uint8Array) => {
    mkdirSync(dirname(path(name)), { recursive: true })
    writeFileSync(path(name), content)
  }
  for (const [name, content] of Object.entries(files)) write(name, content)
  /** A string is split at its spaces. */
  const start = (args: string | string[], options: RunOptions = {}) =>
    spawnAffix(typeof args === 'string' ? args.split(' ') : args, {
      ...options,
      cwd,
      env: { ...env, ...options.env },
    })
  return {
    cwd,
    env,
    path,
    write,
    read: (name: string) => readFileSync(path(name)),
    start,
    run: (args: string | string[], options?: RunOptions) => start(args, options).exited,
  }
}

/** The code blocks of a page under docs/, by the heading above each. */
export function examplesOf(page: string) {
  const sections = readFileSync(join(repository, 'docs', page), 'utf8').split(/^#+ /m)
  return new Map(
    sections.flatMap((section) => {
      const code = /^```\w+\n(.*?)^```/ms.exec(section)?.[1]
      return code ? [[section.slice(0, section.indexOf('\n')), code] as const] : []
    }),
  )
}
