import { type RunnerOptions, runMigrations } from 'graphile-worker'
import type pg from 'pg'
import { messageOf, SetupError } from '../../errors.js'
import { SCHEMA } from './queue.js'

/**
 * `add_jobs` draws a 32-bit task id on every call and throws it away. Without `cycle`, the call after the
 * 2^31st would fail, and with it every upload.
 */
const LET_TASK_IDS_CYCLE = `do $$ begin
  if exists (select from pg_sequence where not seqcycle
      and seqrelid = pg_get_serial_sequence('${SCHEMA}._private_tasks', 'id')::regclass) then
    alter table ${SCHEMA}._private_tasks alter id set cycle;
  end if;
end $$`

/** Creates or upgrades graphile-worker's schema. Instances that start together take turns. */
export async function migrateQueue(pgPool: pg.Pool, options: RunnerOptions): Promise<void> {
  let turn: pg.PoolClient | undefined
  try {
    turn = await pgPool.connect()
    await turn.query("begin; select pg_advisory_xact_lock(hashtextextended('affix.webhooks', 0))")
    // With more concurrency, graphile-worker warns of having fewer connections than workers, though a delivery holds
    // none.
    await runMigrations({ ...options, pgPool, concurrency: 1 })
    await turn.query(`${LET_TASK_IDS_CYCLE}; commit`)
  } catch (error) {
    throw new SetupError(`Cannot set up the schema ${SCHEMA}, which webhooks need: ${messageOf(error)}.`)
  } finally {
    turn?.release(true)
  }
}
