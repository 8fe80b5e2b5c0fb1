import { connect, type Socket } from 'node:net'
import pg from 'pg'

const CANCEL_REQUEST_CODE = 80_877_102
const CANCEL_WITHIN_MS = 2_000

/** Members that pg has but does not declare. */
interface Session {
  processID: number | null
  secretKey: number
}

/**
 * When `query_timeout` runs out, pg only stops waiting. Postgres works on, with its locks, and each new attempt adds
 * one more such query. This client has Postgres stop. Unlike a setting of the session, that passes through a pooler.
 */
export class CancellingClient extends pg.Client {
  #cancelling: Promise<void> | undefined

  // biome-ignore lint/suspicious/noExplicitAny: stands for all of pg's overloads
  override query(...args: unknown[]): any {
    const result: unknown = Reflect.apply(super.query, this, args)
    if (result instanceof Promise) {
      result.catch((error: unknown) => {
        if (!(error instanceof pg.DatabaseError)) this.#cancelling = this.#cancel()
      })
    }
    return result
  }

  /** A pooler finds the query through this connection, so it stays open until the request has been passed on. */
  override end(...args: unknown[]): Promise<void> {
    const end = (): Promise<void> => Reflect.apply(super.end, this, args)
    return this.#cancelling ? this.#cancelling.then(end) : end()
  }

  /** Sends the protocol's CancelRequest on a connection of its own. The server's only answer is to close it. */
  #cancel(): Promise<void> {
    const { processID, secretKey } = this as unknown as Session
    const request = Buffer.alloc(16)
    for (const [index, value] of [16, CANCEL_REQUEST_CODE, processID ?? 0, secretKey].entries())
      request.writeInt32BE(value, index * 4)
    // A name may stand for several poolers, of which only one knows this session.
    const host = (this.connection.stream as Socket).remoteAddress ?? this.host
    const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${this.port}`) : connect(this.port, host)
    socket.setTimeout(CANCEL_WITHIN_MS, () => socket.destroy())
    socket.on('error', () => {}).resume()
    socket.write(request)
    return new Promise((resolve) => socket.on('close', () => resolve()))
  }
}
