import { once } from 'node:events'
import type { Server } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { hasCredentials } from './access/authenticate.js'
import { type Affix, openAffix } from './app.js'
import { banner } from './banner.js'
import type { Settings } from './config/settings.js'
import { SetupError } from './errors.js'
import { isLoopback } from './http/request/address.js'
import { listen } from './http/server.js'
import { createLogger } from './log.js'
import { keepFreedMemory } from './storage/recycle.js'

/** How long a stop may take. It is within the 10 s that Docker allows before it kills a process. */
const GRACE_MS = 8_000

/** Serves until SIGTERM or Ctrl-C, then stops gracefully and ends the process. */
export async function runServer(settings: Settings): Promise<never> {
  if (!isLoopback(settings.host) && !hasCredentials(settings) && !settings.allowAnonymous) {
    throw new SetupError(
      `--host ${settings.host} would let anyone on the network read and delete files. ` +
        'Set --api-key, or --allow-anonymous if a gateway in front checks callers.',
    )
  }
  keepFreedMemory()
  const logger = createLogger(settings)
  // The listeners stay: npm and a terminal both pass a Ctrl-C on, and the second must not kill the process.
  const signalled = new Promise<string>((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve))
  // The port comes first, so that a busy one is reported before a database is made.
  const { server, port, serve } = await listen(settings)
  const affix = await openAffix(settings, { logger })
  serve(affix.app.fetch)
  process.stdout.write(banner(settings, port))

  logger.info({ signal: await signalled }, 'stopping')
  const stopped = await Promise.race([stop(server, affix).then(() => true), sleep(GRACE_MS, false)])
  // Whatever is cut short here is as safe as after a crash.
  if (!stopped) logger.warn('stopped with requests still running')
  process.exit(0)
}

async function stop(server: Server, affix: Affix): Promise<void> {
  const closed = once(server.close(), 'close')
  await affix.close()
  // Downloads under way get the rest of the time. Connections that fall idle are not waited for.
  const timer = setInterval(() => server.closeIdleConnections(), 20)
  await closed
  clearInterval(timer)
}
