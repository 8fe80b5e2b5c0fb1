import { hasScript } from './markup.js'
import { type Sample, unlessDamaged } from './sample.js'

/** Readers look for the header in this many bytes at the start, and for the end marker in as many at the end. */
const SEARCH_BYTES = 1024

/** The header, after nothing but white space, NULs and byte-order marks. */
export function startsAsPdf(head: Buffer): boolean {
  const start = head.toString('latin1')
  const padding = /^(?:[\s\0]|ï»¿|ÿþ|þÿ)*/.exec(start)?.[0].length ?? 0
  // A note may begin with a blank line and then speak of "%PDF-1.7", so after padding the line has to end.
  return padding === 0 ? start.startsWith('%PDF-') : /^%PDF-\d\.\d *[\r\n%]/.test(start.slice(padding))
}

/** A PDF behind other bytes, such as a printer's job header or a script's warning. Text that quotes one is none. */
export async function hasJunkBeforePdf(sample: Sample, isText: boolean): Promise<boolean> {
  const start = sample.head.toString('latin1')
  // Scanners put their name after the version.
  const header = /%PDF-\d\.\d[\s%]/.exec(start)
  if (!header || header.index > SEARCH_BYTES) return false
  const junk = start.slice(0, header.index)
  const isForm = /^\s*--.*\r?\ncontent-/i.test(junk)
  if (isForm || hasScript(junk)) return false
  if (!isText) return true
  if (!/\d\s+\d+\s+obj\b/.test(start.slice(header.index))) return false
  const end = await unlessDamaged(sample.tail(SEARCH_BYTES))
  return /startxref\s+\d+\s+%%EOF[\s\0]*$/.test(end?.toString('latin1') ?? '')
}
