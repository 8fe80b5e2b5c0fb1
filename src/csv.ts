import { stringify } from 'csv-stringify/sync'
import { printableLines } from './printable.js'

// CSV for people to open in a spreadsheet, whoever wrote the text in its cells.

/** The byte-order mark, which is what makes Excel read UTF-8. */
export const CSV_START = '\uFEFF'

/**
 * Where a spreadsheet could start a formula: at a sign, in any width, behind any blanks or quotes. That is at the
 * start of a cell, and also after a semicolon, a tab or a line break, where Excel splits in many countries.
 */
const BEFORE_FORMULA = /(?<=^|[;\t\r\n])(?=[\s\p{Cc}\p{Cf}"]*[=+\-@＝＋－＠﹦﹢﹣﹫])/gu

/** Lines of CSV in which no cell runs as a formula. */
export function csvLines(rows: unknown[][]): string {
  const cells = rows.map((row) => row.map(cellOf))
  // Once a record delimiter is set, csv-stringify no longer quotes a lone CR or LF.
  return stringify(cells, { record_delimiter: 'windows', quoted_match: /[;\t\r\n]/ })
}

/** CSV has no escapes of its own. JSON's are used, so that a cell which holds JSON stays exact. */
function cellOf(value: unknown): string {
  return String(value ?? '')
    .replace(BEFORE_FORMULA, "'")
    .split('\r')
    .map(printableLines)
    .join('\r')
}
