import type { Source } from '../../../client/platform.js'
import type { Columns } from '../columns.js'
import { csvRows } from './csv.js'
import { holdsData, jsonRecords, notJsonLines } from './json-lines.js'
import { type ManifestRecord, notXlsx, underHeader } from './records.js'
import { LINE_END, textOf } from './text.js'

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
  if (magic === ZIP) {
    const { xlsxRows } = await import('./xlsx.js')
    return yield* underHeader(xlsxRows(file, columns, flags.sheet))
  }
  const head: string = (await textOf(file, flags.encoding).next()).value
  const text = textOf(file, flags.encoding)
  const start = head.split(LINE_END, 100).filter(holdsData).join('')
  if (/^\s*\[\s*\{/.test(start)) throw notJsonLines()
  yield* /^\s*\{\s*"/.test(start)
    ? jsonRecords(text)
    : underHeader(csvRows(head, text, columns, flags.delimiter))
}
