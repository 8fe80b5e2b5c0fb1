import type { Source } from '../../client/platform.js'

// This file says what `affix import` needs from a source of files. Planning and sending use nothing else of a source.

/** One file or link, with its values as the source gives them. It must survive JSON, since rows are sorted on disk. */
export interface ImportRow {
  /** Its place in the source, from 1 and rising, such as its line in a manifest. */
  line: number
  /** What `find` is given: a path as it is written, or an upload's id. A row has either this or `url`. */
  path?: string
  /** A link, which is stored and never fetched. */
  url?: string
  entityType?: string
  entityId?: string
  field?: string
  /** By default it is the last part of `path`. It is empty for a file that is to have no name. */
  filename?: string
  /** By default it is derived from the path or link, the field and the file name. */
  externalId?: string
  /** The time is in UTC, as `toISOString` writes it. It becomes `originalCreatedAt`. */
  createdAt?: string
  createdBy?: string
  contentType?: string
  /** The size that a link's file is said to have. */
  size?: number
  sha256?: string
  md5?: string
  metadata?: Record<string, unknown>
  /** This is set if the source already knows that the row cannot be imported. It is reported, and the others go on. */
  fault?: Fault
}

export interface Fault {
  code: string
  detail: string
}

/** A row's bytes, which are known to be there. It must survive JSON too. */
export interface FoundFile {
  /** What `open` is given, such as a real path or an object's key. */
  place: string
  size: number
  /** The results file shows this remark beside the row. */
  note?: string
}

export interface ImportSource {
  /**
   * All rows are read before anything is sent. A SetupError, as for an ambiguous value, stops the whole import.
   * `tell` prints a notice once, however often it is given.
   */
  rows(tell: (notice: string) => void): AsyncIterable<ImportRow>
  /** An AffixClientError fails this row alone, and any other error stops the import. The same goes for `open`. */
  find(path: string): Promise<FoundFile>
  open(file: FoundFile, signal: AbortSignal): Promise<Source>
  /** How messages name a row, such as "line 12". */
  nameOf(row: ImportRow): string
}
