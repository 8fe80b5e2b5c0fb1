import { EventEmitter } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { type RunnerOptions, runTaskList, type Task, Logger as WorkerLogger } from 'graphile-worker'
import pg from 'pg'
import type { Logger } from 'pino'
import { CancellingClient } from '../../db/client.js'
import type { Db } from '../../db/tables.js'
import { messageOf } from '../../errors.js'
import { deliver, type Receiver, TIMEOUT_MS } from './deliver.js'
import { type Message, SCHEMA, TASK, unlockAbandoned } from './queue.js'
import { migrateQueue } from './schema.js'

const AT_ONCE = 8
const UPKEEP_EVERY_MS = 5_000
/** How long a running delivery may take once the server stops. If it is cut off, it is tried again later. */
const FINISH_WITHIN_MS = 500
/** Bounds a stop while Postgres is away, when graphile-worker would keep retrying. */
const STOP_WITHIN_MS = 2_000

export interface WorkerContext {
  db: Db
  config: pg.ClientConfig
  log: Logger
  receiver: Receiver
  onAttempt(outcome: 'delivered' | 'failed'): void
}

/** Delivers what any instance has queued, until the returned function is called. */
export async function startWorker(context: WorkerContext): Promise<() => Promise<void>> {
  const { db, log } = context
  const pool = openPool(context.config)
  const options = optionsFor(log)
  await migrateQueue(pool, options).catch(async (error: unknown) => {
    await pool.end()
    throw error
  })

  const stop = new AbortController()
  const start = (): Run => startRun(pool, options, taskFor(context))
  let run = start()
  async function keepUp(): Promise<void> {
    while (await sleep(UPKEEP_EVERY_MS, true, { signal: stop.signal }).catch(() => false)) {
      try {
        // This fails while Postgres is away, so a broken run is replaced only once a new one can work.
        await unlockAbandoned(db, 2 * TIMEOUT_MS)
        if (!run.isBroken()) continue
        await run.stop()
        if (!stop.signal.aborted) run = start()
      } catch (error) {
        log.debug({ err: error }, 'could not look after the webhook queue')
      }
    }
  }
  void keepUp()

  return async () => {
    stop.abort()
    const stopped = run.stop().then(() => pool.end())
    await Promise.race([stopped, sleep(STOP_WITHIN_MS, null, { ref: false })])
  }
}

/**
 * Webhooks have a pool of their own, so that a backlog takes no connection from uploads. One of its connections only
 * listens.
 */
function openPool(config: pg.ClientConfig): pg.Pool {
  const limits = { max: 3, keepAlive: true, connectionTimeoutMillis: 5_000, query_timeout: 60_000 }
  const pool = new pg.Pool({
    application_name: 'affix-webhooks',
    ...config,
    ...limits,
    Client: CancellingClient,
  })
  // A broken connection fails its next query. Unheard, its error event would end the process.
  return pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}))
}

function optionsFor(log: Logger): RunnerOptions {
  const logger = new WorkerLogger(() => (level, message, meta) => {
    // The task logs each attempt itself, and the rest of the chatter is of no use to an operator.
    if (['error', 'warning'].includes(level) && !meta?.failure) log.warn(`webhook queue: ${message}`)
  })
  return {
    schema: SCHEMA,
    logger,
    concurrency: AT_ONCE,
    noHandleSignals: true,
    // PgBouncer in transaction mode does not keep prepared statements.
    noPreparedStatements: true,
    gracefulShutdownAbortTimeout: FINISH_WITHIN_MS,
    // Unbatched, an outcome that cannot be written is an unhandled rejection, which ends the process.
    preset: { worker: { completeJobBatchDelay: 20, failJobBatchDelay: 20 } },
  }
}

function taskFor({ receiver, log, onAttempt }: WorkerContext): Task {
  return async (payload, { job, abortSignal }) => {
    const message = payload as Message
    const about = { webhookId: message.id, eventId: job.key, attempt: job.attempts }
    try {
      await deliver(receiver, message, abortSignal as AbortSignal)
    } catch (error) {
      onAttempt('failed')
      const failure = { ...about, detail: messageOf(error) }
      if (job.attempts < job.max_attempts) log.warn(failure, 'a webhook failed, and will be tried again')
      else log.error(failure, 'a webhook is out of attempts; `affix webhooks replay` sends it again')
      throw error
    }
    onAttempt('delivered')
    log.debug(about, 'delivered a webhook')
  }
}

interface Run {
  isBroken(): boolean
  stop(): Promise<void>
}

/**
 * graphile-worker rides out most outages, but not two: it shuts down when it cannot write an outcome, and if its
 * very first query fails it remembers the failure for ever.
 */
function startRun(pool: pg.Pool, options: RunnerOptions, task: Task): Run {
  const events = new EventEmitter()
  const seen = { answer: false, error: false, shutdown: false }
  const note = (what: keyof typeof seen) => (): void => {
    seen[what] = true
  }
  events.on('worker:getJob:empty', note('answer')).on('job:start', note('answer'))
  events.on('worker:getJob:error', note('error')).on('pool:gracefulShutdown', note('shutdown'))
  const workers = runTaskList({ ...options, events }, { [TASK]: task }, pool)
  const ended = workers.promise.catch(() => {})
  return {
    isBroken: () => seen.shutdown || (seen.error && !seen.answer),
    async stop() {
      if (!seen.shutdown) Promise.resolve(workers.gracefulShutdown()).catch(() => {})
      await ended
    },
  }
}
