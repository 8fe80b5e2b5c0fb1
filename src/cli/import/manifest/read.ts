import type { Source } from '../../../client/platform.js'
import type { Columns } from '../columns.js'
import { csvRows } from './csv.js'
import { jsonRecords, notJsonLines } from './json-lines.js'
import { type ManifestRecord, underHeader } from './records.js'
import { textOf } from './text.js'
import { notXlsx } from './workbook.js'
import { xlsxRows } from './xlsx.js'

export interface FormatFlags {
  encoding?: string
  delimiter?: string
  sheet?: string
}

const ZIP = '504b0304'
/** The container of xls files, and of workbooks with a password. */
const COMPOUND_FILE = 'd0cf11e0'

/** Reads a manifest from its start. The bytes tell the format, since the name often does not. */
export async function* recordsOf(
  file: Source,
  columns: Columns,
  flags: FormatFlags,
): AsyncGenerator<ManifestRecord> {
  const magic = Buffer.from(await file.read(0, Math.min(file.size, 4))).toString('hex')
  if (magic === COMPOUND_FILE) throw notXlsx()
  if (magic === ZIP) return yield* underHeader(xlsxRows(file, columns, flags.sheet))
  const head: string = (await textOf(file, flags.encoding).next()).value
  const text = textOf(file, flags.encoding)
  if (/^\s*\[\s*\{/.test(head)) throw notJsonLines()
  yield* /^\s*\{\s*"/.test(head)
    ? jsonRecords(text)
    : underHeader(csvRows(head, text, columns, flags.delimiter))
}
