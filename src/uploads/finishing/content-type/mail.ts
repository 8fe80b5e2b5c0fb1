const HEADER_NAME = /^[!-9;-~]+(?=:)/
/** Headers that mail programs write and people do not. */
const MACHINE_HEADER =
  /^(received|return-path|delivered-to|message-id|mime-version|dkim-signature|arc-seal|authentication-results|x-unsent|x-mailer)$/
/** The line that starts each message of a mailbox (RFC 4155). */
const MBOX_LINE = /^From \S+ +\w{3},? .*\d\d:\d\d.*\r?\n/

/** Only the headers count, so a body may be in any encoding, or binary. */
export function findMailType(text: string): string | undefined {
  const separator = MBOX_LINE.exec(text)?.[0] ?? ''
  const names = headerNames(text.slice(separator.length))
  if (separator) return names.length > 0 ? 'application/mbox' : undefined
  const isDated = names.includes('from') && /^date: *(\w{3}, *)?\d\d? \w{3} \d{4} \d\d:\d\d/im.test(text)
  const isMail = names.length >= 2 && (isDated || names.some((name) => MACHINE_HEADER.test(name)))
  return isMail ? 'message/rfc822' : undefined
}

/** Enough for a file that is also called a message. */
export function fitsMail(text: string): boolean {
  return MBOX_LINE.test(text) || HEADER_NAME.test(text.trimStart())
}

/** The names of the headers up to the first line that is none. */
function headerNames(text: string): string[] {
  const names: string[] = []
  for (const line of text.trimStart().split(/\r\n|\r|\n/)) {
    if (/^[ \t]/.test(line)) continue
    const name = HEADER_NAME.exec(line)?.[0]
    if (!name) break
    names.push(name.toLowerCase())
  }
  return names
}
