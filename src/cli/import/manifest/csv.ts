import { pipeline, Readable } from 'node:stream'
import { CsvError, type Options, parse } from 'csv-parse'
import { parse as parseNow } from 'csv-parse/sync'
import { SetupError } from '../../../errors.js'
import type { Columns } from '../columns.js'
import { type Cells, headingsOf, LINES_BEFORE_HEADER, noHeader } from './records.js'
import { LINE_END } from './text.js'

const DELIMITERS = [',', ';', '\t', '|']
const LENIENT: Options = {
  record_delimiter: ['\r\n', '\n', '\r'],
  relax_column_count: true,
  // A value may hold a bare quote, as in: Pipe 3" drawing.pdf
  relax_quotes: true,
  ltrim: true,
  max_record_size: 1024 * 1024,
}

interface Header {
  line: number
  /** Where it starts in the text. */
  offset: number
  delimiter: string
}

/** The rows of separated text, from its header on. `head` is the text's start, and `text` all of it. */
export async function* csvRows(
  head: string,
  text: AsyncIterable<string>,
  columns: Columns,
  givenDelimiter: string | undefined,
): AsyncGenerator<Cells> {
  const header = findHeader(head, columns, givenDelimiter)
  const { delimiter } = header
  let { line } = header
  // Lines are counted as they are parsed, since an error drops the rows that still wait in the stream.
  function numbered(cells: string[]): Cells {
    const broken = cells.filter((cell) => LINE_END.test(cell))
    // The parser gives a quote back when it finds no proper end for it. By then the cell has swallowed other rows.
    if (broken.some((cell) => cell.startsWith('"') && cell.includes(delimiter))) throw openQuote(line)
    const row = { line, cells: cells.map(unwrap) }
    line += broken.reduce((count, cell) => count + cell.split(LINE_END).length - 1, 1)
    return row
  }
  // The parser's types allow another kind of record only beside its option `columns`.
  const parser = parse({ ...LENIENT, delimiter, on_record: numbered as unknown as Options['on_record'] })
  try {
    // An error of the text destroys the parser, and so is thrown here.
    yield* pipeline(Readable.from(from(text, header.offset), { highWaterMark: 1 }), parser, () => {})
  } catch (error) {
    if (!(error instanceof CsvError)) throw error
    if (['CSV_QUOTE_NOT_CLOSED', 'CSV_MAX_RECORD_SIZE'].includes(error.code)) throw openQuote(line)
    throw new SetupError(`The manifest is not CSV from line ${line} on: ${error.message}.`)
  }
}

/** Finds the first line that names the columns with one of the separators, so commas in the data play no part. */
function findHeader(head: string, columns: Columns, given: string | undefined): Header {
  const declared = given ?? /^\s*"?sep=(.)/i.exec(head)?.[1]
  const starts = [...head.matchAll(/^|(?<=\n|\r(?!\n))/g)].slice(0, LINES_BEFORE_HEADER)
  const tried: Cells[] = []
  for (const [index, { index: offset }] of starts.entries()) {
    const readings = (declared ? [declared] : DELIMITERS)
      .map((delimiter) => ({ delimiter, line: index + 1, cells: firstRow(head.slice(offset), delimiter) }))
      .sort((a, b) => b.cells.length - a.cells.length)
    const found = readings.find(({ cells }) => columns.lack(headingsOf(cells)) === null)
    if (found) return { line: found.line, offset, delimiter: found.delimiter }
    tried.push(...readings)
  }
  throw noHeader(tried, columns)
}

function firstRow(text: string, delimiter: string): string[] {
  try {
    return (parseNow(text, { ...LENIENT, delimiter, to: 1 })[0] ?? []).map(unwrap)
  } catch {
    // A title need not be CSV.
    return []
  }
}

async function* from(text: AsyncIterable<string>, offset: number): AsyncGenerator<string> {
  let left = offset
  for await (const piece of text) {
    if (piece.length > left) yield piece.slice(left)
    left = Math.max(left - piece.length, 0)
  }
}

/** Exports write ="00042" so that Excel keeps the zeros. Quotes that are followed by padding reach us as text. */
function unwrap(cell: string): string {
  const [, formula, padded] = /^="(.*)"\s*$|^"(.*)"\s+$/s.exec(cell) ?? []
  return (formula ?? padded)?.replaceAll('""', '"') ?? cell.trim()
}

function openQuote(line: number): SetupError {
  return new SetupError(
    `A quote that opens on line ${line} is never closed. Put that value in quotes, and double the quotes inside it.`,
  )
}
