// This folder connects to Postgres, migrates it, and has the helpers that queries share. tables.ts has the types of the
// tables, and the schema itself is in migrations/.

import type pg from 'pg'
import type { Settings } from '../config/settings.js'
import { connect } from './connection.js'
import { type EmbeddedOptions, openEmbeddedPostgres } from './embedded/index.js'
import { migrate } from './migrate.js'
import type { Db } from './tables.js'
import { configFromUrl } from './tls.js'

export interface Database {
  db: Db
  config: pg.ClientConfig
  close(): Promise<void>
}

/** Connects to the user's Postgres or the embedded one. Only a server migrates; a command checks that one has. */
export async function openDatabase(settings: Settings, options: EmbeddedOptions): Promise<Database> {
  const embedded =
    settings.databaseUrl === null ? await openEmbeddedPostgres(settings.dataDir, options) : null
  const config = embedded?.config ?? configFromUrl(settings.databaseUrl as string)
  try {
    await migrate(config, { apply: options.role === 'server' })
  } catch (error) {
    await embedded?.stop()
    throw error
  }
  const db = connect(config)
  return { db, config, close: () => db.destroy().finally(() => embedded?.stop()) }
}
