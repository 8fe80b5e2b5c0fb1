const HEADER_NAME = /^[!-9;-~]+(?=:)/
/** Headers that mail programs write and people do not. A delivery note or a log may say "Received:" or "Message-ID:". */
const MACHINE_HEADER =
  /^(received:\s*(from\s+\S+\s+(by|\()|by\s+\S+\s+(with|id|\()|\()|(message-id|delivered-to):.*[<@]|(return-path|mime-version|dkim-signature|arc-seal|authentication-results|x-unsent|x-mailer):)/is
const DATE_HEADER = /^date: *(\w{3}, *)?\d\d? \w{3} \d{4} \d\d:\d\d/i
/** The line that starts each message of a mailbox (RFC 4155). */
const MBOX_LINE = /^From \S+ +\w{3},? .*\d\d:\d\d.*\r?\n/

/** Only the headers count, so a body may be in any encoding, or binary. */
export function findMailType(text: string): string | undefined {
  const separator = MBOX_LINE.exec(text)?.[0] ?? ''
  const headers = headersOf(text.slice(separator.length))
  if (separator) return headers.length > 0 ? 'application/mbox' : undefined
  const has = (header: RegExp): boolean => headers.some((line) => header.test(line))
  const isMail = headers.length >= 2 && (has(MACHINE_HEADER) || (has(/^from:/i) && has(DATE_HEADER)))
  return isMail ? 'message/rfc822' : undefined
}

/** A looser test than `findMailType`, for a file whose name or declared type already says that it is a message. */
export function fitsMail(text: string): boolean {
  return MBOX_LINE.test(text) || HEADER_NAME.test(text.trimStart())
}

/** The headers up to the first line that is none, each with its folded lines. */
function headersOf(text: string): string[] {
  return text.trimStart().match(/[!-9;-~]+:[^\r\n]*(?:(?:\r\n?|\n)[ \t][^\r\n]*)*(?:\r\n?|\n)?/gy) ?? []
}
