import { decodeText } from './encodings.js'
import { type Sample, unlessDamaged } from './sample.js'

const MOST_PROLOG_BYTES = 1024 * 1024

/** White space, a comment, a processing instruction, or the start of a DOCTYPE. */
const PROLOG_ITEM =
  /[\s\0\ufeff]+|ï»¿|<!--(?!-?>).*?--!?>|<\?xml\s[^>]*>|<\?.*?\?>|<!doctype\s+([\w:.-]+)(?![\w:.-])(?:[^>["']|"[^"]*"|'[^']*')*[>[]/isy
/** One item inside a DOCTYPE's brackets, where declarations hold quoted markup. */
const SUBSET_ITEM = /\s+|<!--.*?-->|<\?.*?\?>|<!(?!--)(?:[^>"']|"[^"]*"|'[^']*')*>|%[\w.:-]+;|(\]\s*>)/sy
const PAGE_TAG = /^(html|head|body|script|iframe|frameset)$/
const FRAGMENT_START =
  /^<(a|audio|b|base|br|button|center|details|div|embed|font|form|h[1-6]|img|input|link|math|meta|object|p|pre|span|style|table|title|ul|video)[\s/>]/i

interface Prolog {
  doctype: string | undefined
  /** What follows the prolog, from the first element on. Empty if the text ends before that. */
  rest: string
}

/** Finds HTML and SVG, whatever the file is called, and even if it holds bytes that are not text. */
export async function findActiveMarkup(sample: Sample, text: string): Promise<string | undefined> {
  let prolog = skipProlog(text)
  // A long comment or many blank lines must not hide the first element. NULs alone are only an empty binary.
  if (isCutOff(prolog) && sample.size > sample.head.length && /[^\0]/.test(text)) {
    const more = await unlessDamaged(sample.read(0, MOST_PROLOG_BYTES))
    prolog = more ? skipProlog(decodeText(more)) : prolog
    if (isCutOff(prolog) && sample.size > MOST_PROLOG_BYTES)
      return text.includes('<') ? 'text/html' : 'application/octet-stream'
  }

  // HTML and XML disagree on where such a comment ends, so it could hide either.
  if (/^<!---?>/.test(prolog.rest)) return 'text/html'
  const [, prefix, name = '', attributes = ''] =
    /^<([\w.-]+:)?([\w.-]+)(?=[\s/>])([^>]*)/.exec(prolog.rest) ?? []
  const tag = name.toLowerCase()
  if (tag === 'svg' || prolog.doctype === 'svg') return 'image/svg+xml'
  if (prolog.doctype === 'html' || /^<!doctype\s+html/i.test(prolog.rest) || (!prefix && PAGE_TAG.test(tag)))
    return 'text/html'
  const namespace = /xmlns\s*=\s*["']([^"']*)/.exec(
    attributes.replaceAll(`xmlns:${prefix?.slice(0, -1)}`, 'xmlns'),
  )
  if (namespace?.[1] === 'http://www.w3.org/2000/svg') return 'image/svg+xml'
  return namespace?.[1] === 'http://www.w3.org/1999/xhtml' || tag === 'html' ? 'text/html' : undefined
}

/**
 * Whether the text is part of a page, such as a lone table. A note or a CSV cell may start with a tag too, so a text
 * type that the sender claimed holds unless there is a script. XML and Markdown hold even then.
 */
export function isHtmlFragment(text: string, claimedText: string | undefined): boolean {
  if (!FRAGMENT_START.test(skipProlog(text).rest)) return false
  return claimedText === undefined || (hasScript(text) && !/[/+]xml$|markdown$/.test(claimedText))
}

/** Markup that a browser would run. */
export function hasScript(text: string): boolean {
  return /<(html|script|svg|iframe)|<[^<>]*[\s/]on\w+\s*=/i.test(text)
}

export function isDeclaredXml(text: string): boolean {
  return text.startsWith('<?xml ')
}

/** XML whose declaration is out of place or missing, as in many invoices that were built as a string. */
export function isUndeclaredXml(text: string): boolean {
  return /^\s*<\?xml\s/.test(text) || /^<[\w.:-]+\s[^>]*?\bxmlns[:=]/.test(skipProlog(text).rest)
}

function isCutOff({ rest }: Prolog): boolean {
  return /^(<\?|<!(--|[a-z]{5})|<([a-z_][^>]*)?$|$)/i.test(rest)
}

function skipProlog(text: string): Prolog {
  let doctype: string | undefined
  let item = PROLOG_ITEM
  let at = 0
  for (;;) {
    item.lastIndex = at
    const found = item.exec(text)
    if (!found) return { doctype, rest: text.slice(at) }
    at = item.lastIndex
    if (found[1] === undefined) continue
    if (item === PROLOG_ITEM) doctype = found[1].toLowerCase()
    item = found[0].endsWith('[') ? SUBSET_ITEM : PROLOG_ITEM
  }
}
