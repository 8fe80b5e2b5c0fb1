// Reads the manual, so that tests can run its examples and follow its links.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { repository } from './affix.js'

export const readPage = (path: string, root = repository) => readFileSync(join(root, path), 'utf8')

/** The paths of all Markdown pages, in a clone or in an installed package. */
export const pagesIn = (root = repository) =>
  [
    ...readdirSync(root),
    ...readdirSync(join(root, 'docs'), { recursive: true }).map((name) => `docs/${name}`),
  ]
    .filter((path) => path.endsWith('.md'))
    .sort()

/** The code blocks of a text. `language` is a pattern, such as `js|ts`. */
export const codeIn = (text: string, language: string) =>
  [...text.matchAll(new RegExp(`\`\`\`(?:${language})\n(.*?)\`\`\``, 'gs'))].map(([, code]) => code as string)

/** Every relative link, with the path that it leads to. */
export const linksIn = (root = repository) =>
  pagesIn(root).flatMap((page) =>
    [...readPage(page, root).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, file, anchor]) => ({
      page,
      target: file ? join(dirname(page), file) : page,
      anchor,
    })),
  )

const anchorsOf = (text: string) =>
  (text.match(/(?<=^#+ ).*/gm) ?? []).map((title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

export const brokenLinks = (root = repository) =>
  linksIn(root).filter(
    ({ target, anchor }) =>
      !existsSync(join(root, target)) || (anchor && !anchorsOf(readPage(target, root)).includes(anchor)),
  )
