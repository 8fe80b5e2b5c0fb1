import { type DestinationStream, destination, type Logger, pino, stdTimeFunctions } from 'pino'
import type { Settings } from './config/settings.js'
import { printableLines } from './printable.js'

/** JSON lines on standard error, which leaves standard output to the banner and to commands' results. */
export function createLogger({ logLevel }: Settings): Logger {
  const options = {
    level: logLevel,
    timestamp: stdTimeFunctions.isoTime,
    serializers: { err: describeError },
  }
  return pino(options, gathering(destination({ dest: 2, sync: true })))
}

/** Makes one write for all the lines of a turn of the event loop. */
function gathering(stream: DestinationStream): DestinationStream {
  let lines = ''
  const flush = (): void => {
    process.off('exit', flush)
    stream.write(printableLines(lines))
    lines = ''
  }
  return {
    write(line) {
      if (lines === '') {
        setImmediate(flush)
        process.on('exit', flush)
      }
      lines += line
    },
  }
}

/**
 * Only a few members are logged: errors from pg and the AWS SDK carry their client or request, credentials included.
 */
function describeError(error: unknown): unknown {
  if (!(error instanceof Error)) return error
  const { name: type, message, stack, cause } = error
  return { type, message, code: (error as NodeJS.ErrnoException).code, stack, cause: describeError(cause) }
}
