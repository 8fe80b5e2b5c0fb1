import type { Source } from '../../../client/platform.js'
import { messageOf, SetupError } from '../../../errors.js'
import { quote } from '../../../input/text.js'
import type { Columns } from '../columns.js'
import { type Cells, headingsOf, LINES_BEFORE_HEADER, noHeader } from './records.js'
import { SheetError, SheetNumber, styleOf } from './sheet-values.js'
import { RichText, type Sheet, unescapeCell, Workbook } from './workbook.js'

const GENERAL = styleOf('General')

interface Table {
  sheet: Sheet
  headerLine: number
}

interface Cell {
  column: number
  type: string
  style: number
  value?: string
  hasFormula?: boolean
}

/** The rows of the workbook's manifest, from its header on. */
export async function* xlsxRows(
  file: Source,
  columns: Columns,
  sheetName: string | undefined,
): AsyncGenerator<Cells> {
  let book: Workbook | undefined
  try {
    book = await Workbook.open(file)
    const { sheet, headerLine } = await findTable(book, columns, sheetName)
    for await (const row of rowsOf(book, sheet, headerLine)) if (row.line >= headerLine) yield row
  } catch (error) {
    if (error instanceof SetupError) throw error
    throw new SetupError(`The workbook is damaged: ${messageOf(error).replace(/\.$/, '')}.`)
  } finally {
    book?.strings.close()
  }
}

async function findTable(book: Workbook, columns: Columns, name: string | undefined): Promise<Table> {
  const names = (sheets: Sheet[]): string => sheets.map((sheet) => quote(sheet.name)).join(', ')
  const sheets = book.sheets.filter((sheet) =>
    name === undefined ? !sheet.isHidden : sheet.name.trim().toLowerCase() === name.trim().toLowerCase(),
  )
  if (sheets.length === 0) throw new SetupError(`--sheet must name one of ${names(book.sheets)}.`)
  const tables: Table[] = []
  const tried: Cells[] = []
  for (const sheet of sheets) {
    for await (const row of rowsOf(book, sheet)) {
      const isHeader = columns.lack(headingsOf(row.cells)) === null
      if (isHeader) tables.push({ sheet, headerLine: row.line })
      if (isHeader || row.line >= LINES_BEFORE_HEADER) break
      tried.push(row)
    }
  }
  if (tables.length > 1) {
    const found = names(tables.map(({ sheet }) => sheet))
    throw new SetupError(`The sheets ${found} each hold a manifest. Choose one with --sheet.`)
  }
  if (!tables[0]) throw noHeader(tried, columns)
  return tables[0]
}

async function* rowsOf(book: Workbook, sheet: Sheet, headerLine = Infinity): AsyncGenerator<Cells> {
  const rich = new RichText()
  const ended: Cells[] = []
  let row: Cells = { line: 0, cells: [] }
  let cell: Cell = { column: -1, type: '', style: 0 }
  const pieces = book.scan(sheet.part, {
    open(name, { r: place, t: type = 'n', s: style = '0', ref = '' }) {
      // Rows and cells need not say where they are.
      if (name === 'row') {
        row = { line: Number(place ?? row.line + 1), cells: [] }
        cell.column = -1
      } else if (name === 'c') {
        cell = { column: place ? columnOf(place) : cell.column + 1, type, style: Number(style) }
      } else if (name === 'mergeCell') checkMerge(ref, headerLine)
      else rich.open(name)
    },
    close(name, text) {
      if (name === 'v') cell.value = text
      else if (name === 'f') cell.hasFormula = true
      else if (name === 'is') cell.value = rich.take()
      else if (name === 'c') row.cells[cell.column] = cellValue(book, cell)
      else if (name === 'row') ended.push({ ...row, cells: withoutEmptyEnd(row.cells) })
      else rich.close(name, text)
    },
  })
  for await (const _ of pieces) yield* ended.splice(0)
}

function columnOf(place: string): number {
  const letters = /^[A-Z]{1,3}/.exec(place)?.[0] ?? ''
  return [...letters].reduce((column, letter) => column * 26 + letter.charCodeAt(0) - 64, 0) - 1
}

function cellValue(book: Workbook, { type, style, value, hasFormula }: Cell): unknown {
  if (!value) return hasFormula && type !== 'str' ? new SheetError('a formula with no saved result') : ''
  if (type === 's') return book.strings.get(Number(value)).trim()
  if (type === 'e') return new SheetError(value)
  if (type === 'b') return value === '1' ? 'TRUE' : 'FALSE'
  if (type === 'str') return unescapeCell(value).trim()
  if (type !== 'n') return value.trim()
  return new SheetNumber(Number(value), book.styles[style] ?? GENERAL, book.dateSystem)
}

/** Cells that only have a colour or a border are stored too. */
function withoutEmptyEnd(cells: unknown[]): unknown[] {
  return cells.slice(0, cells.findLastIndex(Boolean) + 1)
}

/** Only the first of merged cells holds the value that all of them show. */
function checkMerge(range: string, headerLine: number): void {
  const [first = 0, last = 0] = range.match(/\d+/g)?.map(Number) ?? []
  if (first > headerLine && last > first)
    throw new SetupError(`The cells ${range} are merged. Unmerge them, and give each row its own value.`)
}
