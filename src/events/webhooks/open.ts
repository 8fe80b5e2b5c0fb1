// This folder posts events to --webhook-url. queue.ts queues them in Postgres, worker.ts takes them from the queue, and
// deliver.ts signs and sends one.

import type { Settings } from '../../config/settings.js'
import { SetupError } from '../../errors.js'
import type { Outbox } from '../record.js'
import { outboxFor, queueExists } from './queue.js'
import { selectTypes } from './selection.js'
import type { WorkerContext } from './worker.js'

/** The shortest key that Standard Webhooks asks for. */
const KEY_BYTES = 24

export interface Webhooks {
  outbox: Outbox
  close(): Promise<void>
}

/** Starts the webhooks, or gives null when they are off. A command only queues; a server also delivers. */
export async function openWebhooks(
  { webhookUrl: url, webhookSecrets, webhookEvents }: Settings,
  role: 'server' | 'command',
  context: Omit<WorkerContext, 'receiver'>,
): Promise<Webhooks | null> {
  if (url === null) return null
  const outbox = outboxFor(selectTypes(webhookEvents))
  if (role === 'command') {
    if (await queueExists(context.db)) return { outbox, close: async () => {} }
    throw new SetupError(
      'The database has no webhook queue yet. Run `affix serve` with --webhook-url on it once.',
    )
  }
  if (webhookSecrets.some((readings) => readings.every((key) => key.length < KEY_BYTES))) {
    context.log.warn(
      '--webhook-secret is short enough to guess. Make one with: echo "whsec_$(openssl rand -base64 32)"',
    )
  }
  const { startWorker } = await import('./worker.js')
  return { outbox, close: await startWorker({ ...context, receiver: { url, keys: webhookSecrets.flat() } }) }
}
