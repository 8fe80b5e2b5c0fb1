import { stringify } from 'csv-stringify/sync'
import type { Db } from '../db/tables.js'
import { printable, printableLines } from '../printable.js'
import type { AuditEvent } from './event.js'
import { type EventFilter, listEvents } from './list.js'

const PAGE = 500
const EVENT_COLUMNS = [
  ...['id', 'createdAt', 'type', 'actor', 'address', 'requestId', 'entityType', 'entityId'],
  ...['attachmentId', 'uploadId', 'batchId'],
] as const
/** Members of `data` that people sort and filter by. */
const FILE_COLUMNS = ['filename', 'size', 'sha256']

/**
 * Where a spreadsheet could start a formula: at a sign, in any width, behind any blanks or quotes. That is at the
 * start of a cell, and also after a semicolon, a tab or a line break, where Excel splits in many countries.
 */
const BEFORE_FORMULA = /(?<=^|[;\t\r\n])(?=[\s\p{Cc}\p{Cf}"]*[=+\-@＝＋－＠﹦﹢﹣﹫])/gu

export type ExportFormat = 'jsonl' | 'csv'

/** The matching events, oldest first, a page of text at a time. */
export async function* exportEvents(
  db: Db,
  filter: EventFilter,
  format: ExportFormat,
): AsyncGenerator<string> {
  // The byte-order mark is what makes Excel read UTF-8.
  if (format === 'csv') yield `\uFEFF${csv([[...EVENT_COLUMNS, ...FILE_COLUMNS, 'data']])}`
  for (let after = filter.after ?? 0; ; ) {
    const { items, nextCursor } = await listEvents(db, { ...filter, after }, { limit: PAGE, cursor: null })
    yield format === 'csv'
      ? csv(items.map(cellsOf))
      : items.map((event) => `${printable(JSON.stringify(event))}\n`).join('')
    if (nextCursor === null) return
    after = Number(nextCursor)
  }
}

function cellsOf(event: AuditEvent): string[] {
  const values = [
    ...EVENT_COLUMNS.map((name) => event[name]),
    ...FILE_COLUMNS.map((name) => event.data[name]),
    JSON.stringify(event.data),
  ]
  // CSV has no escapes of its own. In the data cell these are JSON's, so that one stays exact.
  return values.map((value) =>
    String(value ?? '')
      .replace(BEFORE_FORMULA, "'")
      .split('\r')
      .map(printableLines)
      .join('\r'),
  )
}

function csv(rows: string[][]): string {
  // Once a record delimiter is set, csv-stringify no longer quotes a lone CR or LF.
  return stringify(rows, { record_delimiter: 'windows', quoted_match: /[;\t\r\n]/ })
}
