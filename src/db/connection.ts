import { Kysely, PostgresDialect, type PostgresPoolClient } from 'kysely'
import pg from 'pg'
import { AffixError } from '../errors.js'
import { CancellingClient } from './client.js'
import { setUpIfDirect, statementName } from './prepared.js'
import type { Db, Tables } from './tables.js'

const QUERY_TIMEOUT_MS = 15_000

/**
 * Classes and codes of SQLSTATE that say "not now" rather than "not this". 0A000 is what a prepared statement gets
 * once a newer instance has added a column; a new connection mends it.
 */
const PASSING = /^(08|28|3D|53|57|58|25P03|25006|55P03|0A000)/

const types: pg.CustomTypesConfig = {
  // Sizes and ids stay far below 2^53. The parser is set for this pool only, as the process may be a user's own.
  getTypeParser: (oid: number) => (oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid)),
}

export function connect(config: pg.ClientConfig, queryTimeoutMs: number = QUERY_TIMEOUT_MS): Db {
  const pool = new pg.Pool({
    application_name: 'affix',
    ...config,
    types,
    Client: CancellingClient,
    max: 10,
    keepAlive: true,
    connectionTimeoutMillis: 5_000,
    query_timeout: queryTimeoutMs,
  })
  // A broken connection fails its next query. Unheard, its error event would end the process.
  pool.on('error', () => {})
  pool.on('connect', (client) => client.on('error', () => {}))
  return new Kysely<Tables>({
    dialect: new PostgresDialect({
      pool: { connect: () => checkOut(pool, queryTimeoutMs), end: () => pool.end() },
    }),
  })
}

const isDirect = new WeakMap<pg.PoolClient, boolean>()

/** Lends a connection whose outages surface as errors that clients retry. */
async function checkOut(pool: pg.Pool, queryTimeoutMs: number): Promise<PostgresPoolClient> {
  // An instance that is paused, dead or cut off cancels nothing, so Postgres also keeps limits of its own. Without
  // them, that instance's open transaction would hold its row locks for ever.
  const limit = `statement_timeout = ${queryTimeoutMs}`
  const begin = `begin isolation level read committed; set local idle_in_transaction_session_timeout = '4s'; set local ${limit}`
  const client = await pool.connect().catch((error: unknown) => {
    throw outage(error)
  })
  let broken: AffixError | undefined
  const query = async (text: string, values: unknown[]): Promise<unknown> => {
    if (broken) throw broken
    try {
      if (!isDirect.has(client)) isDirect.set(client, await setUpIfDirect(client, limit))
      const name = isDirect.get(client) ? statementName(text) : undefined
      return await client.query({ name, text: text === 'begin' ? begin : text, values })
    } catch (error) {
      if (error instanceof pg.DatabaseError && !PASSING.test(error.code ?? '')) throw error
      broken = outage(error)
      throw broken
    }
  }
  return { query, release: (discard?: boolean) => client.release(discard || broken) } as PostgresPoolClient
}

function outage(cause: unknown): AffixError {
  return cause instanceof pg.DatabaseError && cause.code === '53100'
    ? new AffixError('storage_full', 'The disk of Postgres is full. Try again once there is room.', { cause })
    : new AffixError('database_unavailable', 'Postgres is not answering. Try again shortly.', { cause })
}
