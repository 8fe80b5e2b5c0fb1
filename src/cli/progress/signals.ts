import { setMaxListeners } from 'node:events'
import { constants } from 'node:os'

/**
 * Gives a controller that Ctrl-C and SIGTERM abort, with their name as the reason. A second signal ends the process at
 * once.
 */
export function stoppedBySignals(): AbortController {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => controller.abort(name))
  return controller
}

export function exitIfSignalled({ reason }: AbortSignal, summary: string): void {
  if (typeof reason !== 'string') return
  console.error(`Stopped. ${summary}\nRun the same command again to resume.`)
  process.exit(128 + constants.signals[reason as NodeJS.Signals])
}
