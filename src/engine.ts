import type { Logger } from 'pino'
import type { OnAttachment } from './attachments/context.js'
import type { Settings } from './config/settings.js'
import { type Database, openDatabase } from './db/open.js'
import { openStore } from './storage/open.js'
import type { UploadContext } from './uploads/context.js'
import { Locks } from './uploads/locks.js'
import { RunningHashes } from './uploads/running.js'
import { Tasks } from './uploads/tasks.js'

export interface EngineOptions {
  /** A server migrates the database, and may create the embedded one. */
  role: 'server' | 'command'
  log: Logger
  onAttachment?: OnAttachment
}

export interface Engine {
  context: UploadContext
  database: Database
  /** Waits for the work under way. */
  close(): Promise<void>
}

/** Everything behind the doors. A server and `affix sweep` run the same one. */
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
    const { db } = database
    const locks = new Locks(db)
    undo.push(() => locks.close())
    const tasks = new Tasks(log)
    undo.push(() => tasks.idle())
    const context: UploadContext = {
      settings,
      log,
      db,
      store,
      locks,
      tasks,
      running: new RunningHashes(),
      onAttachment: onAttachment ?? null,
      outbox: null,
      scanner: null,
      meter: null,
    }
    return { context, database, close }
  } catch (error) {
    await close()
    throw error
  }
}
