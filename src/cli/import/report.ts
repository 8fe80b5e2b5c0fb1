import { accessSync, appendFileSync, closeSync, constants, fstatSync, openSync, statSync } from 'node:fs'
import { dirname } from 'node:path'
import { AffixClientError } from '../../client/error.js'
import { reasonOf } from '../../client/node/system-error.js'
import type { Attachment } from '../../client/types.js'
import { CSV_START, csvLines } from '../../csv.js'
import { SetupError } from '../../errors.js'
import { countText, sizeText } from '../format.js'
import { Sorter } from '../sorting/sorter.js'
import type { Entry } from './planning/entries.js'
import type { Fault } from './source.js'

/** How the summary counts each status. */
const STATUSES = {
  imported: 'imported',
  ready: 'to import',
  present: 'already there',
  deleted: 'deleted since',
  repeated: 'repeated',
  failed: 'failed',
  waiting: 'waiting for an earlier version',
  pending: 'not reached',
}
const COLUMNS = [
  ...['line', 'status', 'attachmentId', 'error', 'detail', 'path', 'url', 'entityType', 'entityId', 'field'],
  ...['version', 'filename', 'size', 'externalId', 'createdAt'],
]
const ROWS_PER_WRITE = 500

export type Status = keyof typeof STATUSES

export interface Outcome {
  status: Status
  attachment?: Attachment
  fault?: Fault
  note?: string
  /** Whether the note is also printed, as a fault is. */
  isWarning?: boolean
  size?: number
}

/** Counts what became of the rows, and writes the results file in the order of the manifest. */
export class Report {
  readonly counts = Object.fromEntries(Object.keys(STATUSES).map((key) => [key, 0])) as Record<Status, number>
  /** This is the size of the files that were imported, or that a dry run would import. */
  bytes = 0
  readonly #path: string | undefined
  readonly #rows = new Sorter<unknown[]>()
  readonly #tell: (entry: Entry, detail: string) => void

  constructor(path: string | undefined, tell: (entry: Entry, detail: string) => void) {
    this.#path = path
    this.#tell = tell
  }

  add(entry: Entry, outcome: Outcome): void {
    const { status, fault, size = 0 } = outcome
    if (status === 'imported' || status === 'ready') this.bytes += size
    if (fault) this.#tell(entry, fault.detail)
    else if (outcome.isWarning && outcome.note) this.#tell(entry, outcome.note)
    this.#keep(entry, outcome)
    const repeat: Outcome = {
      ...outcome,
      status: fault ? status : 'repeated',
      note: `The same as line ${entry.line}.`,
    }
    for (const line of entry.repeats ?? []) this.#keep({ ...entry, line }, repeat)
  }

  summary(): string {
    const statuses = Object.keys(STATUSES) as Status[]
    const parts = statuses.flatMap((status) => {
      const size = status === 'imported' || status === 'ready' ? ` (${sizeText(this.bytes)})` : ''
      return this.counts[status] > 0 ? `${this.counts[status]} ${STATUSES[status]}${size}` : []
    })
    const rows = statuses.reduce((sum, status) => sum + this.counts[status], 0)
    return `${countText(rows, 'row')}: ${parts.join(', ')}.`
  }

  write(): void {
    if (this.#path === undefined) return
    try {
      const file = openSync(this.#path, 'w')
      const rows: unknown[][] = [COLUMNS]
      appendFileSync(file, CSV_START)
      for (const row of this.#rows.sorted())
        if (rows.push(row) === ROWS_PER_WRITE) appendFileSync(file, csvLines(rows.splice(0)))
      appendFileSync(file, csvLines(rows))
      closeSync(file)
    } catch (error) {
      throw new SetupError(
        `${this.summary()} ${unwritable(this.#path, error).message} A second run writes them again.`,
      )
    }
  }

  #keep(entry: Entry, { status, attachment, fault, note, size }: Outcome): void {
    this.counts[status]++
    if (this.#path === undefined) return
    const { line, path, url, entityType, entityId, field, filename, externalId, createdAt } = entry
    this.#rows.add(
      [line],
      [
        ...[
          line,
          status,
          attachment?.id,
          fault?.code,
          fault?.detail ?? note,
          path,
          url,
          entityType,
          entityId,
          field,
        ],
        ...[
          attachment?.version,
          attachment?.filename ?? filename,
          size ?? attachment?.size,
          externalId,
          createdAt,
        ],
      ],
    )
  }
}

/** Only an error of the row or of its request fails a row. Any other is a fault of the command itself. */
export function faultOf(error: unknown): Fault {
  if (error instanceof AffixClientError) return { code: error.code, detail: error.detail }
  throw error
}

/** The results are written at the end, which is too late to learn that they cannot be. */
export function checkResultsPath(path: string, manifest?: string): void {
  if (/\.(xlsx?|ods|jsonl?)$/i.test(path) || path.trim() === '')
    throw new SetupError('The results are CSV. Give --results a name that ends in .csv.')
  try {
    const statOf = (each: string) => statSync(each, { bigint: true, throwIfNoEntry: false })
    const results = statOf(path)
    const input = manifest === '-' ? fstatSync(0, { bigint: true }) : statOf(manifest ?? '')
    if (results?.isDirectory()) throw new Error('it is a folder')
    if (results?.isFile() && results.dev === input?.dev && results.ino === input.ino)
      throw new Error('it is the manifest')
    accessSync(results ? path : dirname(path), constants.W_OK)
  } catch (error) {
    throw unwritable(path, error)
  }
}

function unwritable(path: string, cause: unknown): SetupError {
  return new SetupError(`Cannot write the results to ${path}: ${reasonOf(cause)}.`)
}
