import { SetupError } from '../../../errors.js'
import { quote } from '../../../input/text.js'
import type { Columns } from '../columns.js'

// This file has what the readers of CSV, xlsx and JSON Lines have in common.

/** A title, notes and empty rows may stand above the header, up to this many lines. */
export const LINES_BEFORE_HEADER = 100

export interface ManifestRecord {
  line: number
  headings: string[]
  /** Text, a SheetNumber, a SheetError or a JSON value, for each heading. */
  values: unknown[]
  /** Why the line cannot be read. */
  fault?: string
}

export interface Cells {
  line: number
  cells: unknown[]
}

/** Stops the import before anything is sent. */
export function ambiguous(line: number, value: string, cause: string): SetupError {
  return new SetupError(`Line ${line}: ${quote(value)} ${cause} Nothing was sent.`)
}

export function notXlsx(): SetupError {
  return new SetupError(
    'The manifest is not an xlsx workbook. If it is an xls, xlsb or ods file, or has a password, save it as plain xlsx or as CSV.',
  )
}

export function headingsOf(cells: unknown[]): string[] {
  return Array.from(cells, (cell) => String(cell ?? '').trim())
}

/** The error for a manifest with no header. It shows the row that comes closest to being one. */
export function noHeader(candidates: Cells[], columns: Columns): SetupError {
  const scored = candidates.map(({ line, cells }) => {
    const headings = headingsOf(cells).filter(Boolean)
    return { line, headings, score: columns.namesOf(headings).flat().length * 1000 + headings.length }
  })
  const [best] = scored.sort((a, b) => b.score - a.score || a.line - b.line)
  if (!best?.score) return new SetupError('The manifest is empty.')
  const found = best.headings.slice(0, 30).map(quote).join(', ')
  return new SetupError(`The manifest ${columns.lack(best.headings)} Line ${best.line} has ${found}.`)
}

/** Gives the rows below a header their headings, and drops those that hold no data. */
export async function* underHeader(rows: AsyncIterable<Cells>): AsyncGenerator<ManifestRecord> {
  let header: string[] | undefined
  let headings: string[] = []
  for await (const { line, cells } of rows) {
    const texts = headingsOf(cells)
    if (!header) {
      header = texts
      // A column with no heading still keeps its values.
      headings = texts.map((heading, index) => heading || `column ${index + 1}`)
      continue
    }
    // Database shells draw a rule under the header and count the rows at the end. Joined files repeat the header.
    const isDecoration = texts.every((text) => /^(?:[-=+]*|```\w*|\(\d+ rows?( affected)?\))$/.test(text))
    if (isDecoration || header.every((heading, index) => heading === (texts[index] ?? ''))) continue
    const extra = texts.slice(headings.length).find(Boolean)
    const fault =
      extra &&
      `${quote(extra)} stands beyond the last heading. A value that holds the separator needs quotes.`
    yield { line, headings, values: cells, ...(fault && { fault }) }
  }
}
