import { destination, type Logger, pino, stdTimeFunctions } from 'pino'
import type { Settings } from './config/settings.js'

/** JSON lines on standard error, which leaves standard output to the banner and to commands' results. */
export function createLogger({ logLevel }: Settings): Logger {
  const options = {
    level: logLevel,
    timestamp: stdTimeFunctions.isoTime,
    serializers: { err: describeError },
  }
  return pino(options, destination({ dest: 2, sync: true }))
}

/** Only these members: errors from pg and the AWS SDK carry their client or request, credentials included. */
function describeError(error: unknown): unknown {
  if (!(error instanceof Error)) return error
  const { name: type, message, stack, cause } = error
  return { type, message, code: (error as NodeJS.ErrnoException).code, stack, cause: describeError(cause) }
}
