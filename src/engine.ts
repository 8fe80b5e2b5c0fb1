import type { Logger } from 'pino'
import type { OnAttachment } from './attachments/context.js'
import type { Settings } from './config/settings.js'
import { type Database, openDatabase } from './db/open.js'
import { openWebhooks } from './events/webhooks/open.js'
import { Metrics } from './metrics/metrics.js'
import { StoreGuard } from './pairing/guard.js'
import { guardedStore } from './pairing/guarded-store.js'
import type { Standing } from './pairing/standing.js'
import { openStore } from './storage/open.js'
import { recordServerFlags, requireServerFlags } from './upkeep/server-flags.js'
import { Tasks } from './uploads/background-tasks.js'
import type { UploadContext } from './uploads/context.js'
import { Clamd } from './uploads/finishing/scanning/clamd.js'
import { Locks } from './uploads/locking/take-locks.js'
import { RunningDigests } from './uploads/receiving/running-digest.js'

export interface EngineOptions {
  /** A server migrates the database, and may create the embedded one. */
  role: 'server' | 'command'
  log: Logger
  onAttachment?: OnAttachment
}

export interface Engine {
  context: UploadContext
  database: Database
  metrics: Metrics
  /** Waits for the work under way. */
  close(): Promise<void>
}

/**
 * Opens all that the routes work with: Postgres, the store, locks, webhooks and the scanner. `affix sweep` uses it too.
 */
export async function openEngine(
  settings: Settings,
  { role, log, onAttachment }: EngineOptions,
): Promise<Engine> {
  const undo: (() => Promise<void>)[] = []
  const close = async (): Promise<void> => {
    for (const step of undo.splice(0).reverse()) await step()
  }
  try {
    const database = await openDatabase(settings, { role, warn: (message) => log.warn(message) })
    undo.push(database.close)
    const store = await openStore(settings, { readOnly: false })
    undo.push(() => store.close())
    const { db, config } = database
    const metrics = new Metrics()
    const onStanding = (standing: Standing): void => metrics.removalAllowed(standing === 'current')
    const guard = await StoreGuard.open({ db, store, log, onStanding })
    undo.push(() => guard.close())
    if (role === 'server') guard.watch()
    const webhooks = await openWebhooks(settings, role, {
      db,
      config,
      log,
      onAttempt: (outcome) => metrics.webhookAttempted(outcome),
    })
    if (webhooks) undo.push(webhooks.close)
    await (role === 'server' ? recordServerFlags(db, settings, log) : requireServerFlags(db, settings))
    const { clamd: address, clamdMaxSize: maxSize } = settings
    const scanner =
      address && new Clamd({ address, maxSize, log, onScan: (outcome) => metrics.scanned(outcome) })
    if (role === 'server') void scanner?.checkSetup()
    const locks = new Locks(db)
    undo.push(() => locks.close())
    const tasks = new Tasks(log)
    undo.push(() => (scanner ? scanner.closeAfter(tasks.idle()) : tasks.idle()))
    const context: UploadContext = {
      settings,
      log,
      db,
      store: guardedStore(store, guard, db),
      guard,
      locks,
      tasks,
      runningDigests: new RunningDigests(),
      onAttachment: onAttachment ?? null,
      outbox: webhooks?.outbox ?? null,
      scanner,
      meter: metrics,
    }
    return { context, database, metrics, close }
  } catch (error) {
    await close()
    throw error
  }
}
