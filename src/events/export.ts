import { CSV_START, csvLines } from '../csv.js'
import type { Db } from '../db/tables.js'
import { printable } from '../printable.js'
import type { AuditEvent } from './event.js'
import { type EventFilter, listEvents } from './list.js'

const PAGE = 500
const EVENT_COLUMNS = [
  ...['id', 'createdAt', 'type', 'actor', 'address', 'requestId', 'entityType', 'entityId'],
  ...['attachmentId', 'uploadId', 'batchId'],
] as const
/** Members of `data` that people sort and filter by. */
const FILE_COLUMNS = ['filename', 'size', 'sha256']

export type ExportFormat = 'jsonl' | 'csv'

/** The matching events, oldest first, a page of text at a time. */
export async function* exportEvents(
  db: Db,
  filter: EventFilter,
  format: ExportFormat,
): AsyncGenerator<string> {
  if (format === 'csv') yield CSV_START + csvLines([[...EVENT_COLUMNS, ...FILE_COLUMNS, 'data']])
  for (let after = filter.after ?? 0; ; ) {
    const { items, nextCursor } = await listEvents(db, { ...filter, after }, { limit: PAGE, cursor: null })
    yield format === 'csv'
      ? csvLines(items.map(cellsOf))
      : items.map((event) => `${printable(JSON.stringify(event))}\n`).join('')
    if (nextCursor === null) return
    after = Number(nextCursor)
  }
}

function cellsOf(event: AuditEvent): unknown[] {
  return [
    ...EVENT_COLUMNS.map((name) => event[name]),
    ...FILE_COLUMNS.map((name) => event.data[name]),
    JSON.stringify(event.data),
  ]
}
