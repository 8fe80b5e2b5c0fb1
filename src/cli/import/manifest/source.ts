// This folder reads a manifest in CSV, xlsx or JSON Lines, turns its lines into rows, and finds their files on disk.

import { dirname } from 'node:path'
import { openSource } from '../../../client/node/source.js'
import { type ColumnFlags, Columns } from '../columns.js'
import type { ImportSource } from '../source.js'
import { openFile } from './open-file.js'
import { BaseFolder, type PathFlags } from './paths.js'
import { type FormatFlags, recordsOf } from './read.js'
import { type RowFlags, rowsOf } from './rows.js'

export interface ManifestFlags extends ColumnFlags, FormatFlags, RowFlags, PathFlags {
  baseDir?: string
}

/** The rows of a manifest, and their files on disk. `-` is standard input. */
export function manifestSource(manifest: string, flags: ManifestFlags): ImportSource {
  const columns = new Columns(flags)
  let base = flags.baseDir === undefined ? undefined : new BaseFolder(flags.baseDir, flags)
  return {
    async *rows(tell) {
      const file = await openSource(manifest === '-' ? process.stdin : manifest)
      try {
        yield* rowsOf(() => recordsOf(file, columns, flags), columns, flags, tell)
      } finally {
        await file.close?.()
      }
    },
    find(path) {
      base ??= new BaseFolder(dirname(manifest), flags)
      return base.find(path)
    },
    open: openFile,
    nameOf: ({ line }) => `line ${line}`,
  }
}
