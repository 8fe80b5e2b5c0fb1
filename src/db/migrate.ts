import { readdir, readFile } from 'node:fs/promises'
import pg from 'pg'
import { messageOf, SetupError } from '../errors.js'
import { tlsAdvice } from './tls.js'

const FOLDER = new URL('../../migrations/', import.meta.url)
const OLDEST_POSTGRES = 15

/**
 * Applies the missing migrations in one transaction or, with `apply` off, only checks that none is missing.
 * Kysely's migrator is not used: its lock belongs to a session, which PgBouncer does not keep.
 */
export async function migrate(config: pg.ClientConfig, { apply }: { apply: boolean }): Promise<void> {
  const client = new pg.Client({ ...config, connectionTimeoutMillis: 10_000 })
  client.on('error', () => {})
  try {
    await client.connect()
  } catch (error) {
    const advice = tlsAdvice(error, config) ?? 'Check --database-url'
    const reason = messageOf(error).replace(/[.:\s]+$/, '')
    throw new SetupError(`Cannot connect to Postgres at ${client.host}:${client.port}: ${reason}. ${advice}.`)
  }
  try {
    await checkServer(client)
    await client.query('begin isolation level read committed')
    await client.query("select pg_advisory_xact_lock(hashtextextended('affix.migrations', 0))")
    const missing = await missingMigrations(client)
    if (missing.length > 0 && !apply) {
      throw new SetupError(
        'The database is not set up for this version of Affix. Run `affix serve` on it once.',
      )
    }
    if (missing.length > 0) await applyMigrations(client, missing)
    await client.query('commit')
  } catch (error) {
    throw error instanceof SetupError
      ? error
      : new SetupError(`Cannot set up the database: ${messageOf(error)}.`)
  } finally {
    await client.end()
  }
}

async function checkServer(client: pg.Client): Promise<void> {
  const { rows } = await client.query(
    "select current_setting('server_version_num')::int / 10000 as major, current_setting('server_encoding') as encoding",
  )
  const { major, encoding } = rows[0] as { major: number; encoding: string }
  if (major < OLDEST_POSTGRES) {
    throw new SetupError(`Affix needs Postgres ${OLDEST_POSTGRES} or later; this is ${major}.`)
  }
  if (encoding !== 'UTF8') {
    throw new SetupError(`The database's encoding is ${encoding}. File names in any script need UTF8.`)
  }
}

async function missingMigrations(client: pg.Client): Promise<string[]> {
  const known = (await readdir(FOLDER)).filter((name) => name.endsWith('.sql')).sort()
  const table = await client.query(
    "select from pg_tables where (schemaname, tablename) = ('affix', 'migrations')",
  )
  if (table.rowCount === 0) return known
  const { rows } = await client.query<{ name: string }>('select name from affix.migrations')
  const applied = rows.map((row) => row.name)
  const newer = applied.find((name) => !known.includes(name))
  if (newer) throw new SetupError(`A newer Affix has migrated this database (${newer}). Upgrade this one.`)
  return known.filter((name) => !applied.includes(name))
}

async function applyMigrations(client: pg.Client, names: string[]): Promise<void> {
  // "if not exists" would need the right to create schemas even when an administrator has made this one.
  const schema = await client.query("select from pg_namespace where nspname = 'affix'")
  if (schema.rowCount === 0) await client.query('create schema affix')
  await client.query(
    'create table if not exists affix.migrations (name text primary key, applied_at timestamptz not null default now())',
  )
  for (const name of names) {
    await client.query(await readFile(new URL(name, FOLDER), 'utf8'))
    await client.query('insert into affix.migrations (name) values ($1)', [name])
  }
}
