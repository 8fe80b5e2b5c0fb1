import { request as httpRequest, STATUS_CODES } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { Webhook } from 'standardwebhooks'
import { messageOf } from '../../errors.js'
import { VERSION } from '../../version.js'
import type { Message } from './queue.js'

export const TIMEOUT_MS = 15_000

export interface Receiver {
  url: string
  /** Each key signs every message, so that a receiver can move from one to the next. */
  keys: Buffer[]
}

/** Makes one attempt. Throws unless the answer is 2xx; the error shows nothing of the URL but its host and port. */
export async function deliver(
  { url, keys }: Receiver,
  { id, body }: Message,
  signal: AbortSignal,
): Promise<void> {
  const now = new Date()
  const headers = {
    'content-type': 'application/json',
    'user-agent': `Affix/${VERSION}`,
    'webhook-id': id,
    'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
    'webhook-signature': keys.map((key) => new Webhook(key, { format: 'raw' }).sign(id, now, body)).join(' '),
  }
  const status = await post(url, headers, body, signal).catch((error: unknown) => {
    throw new Error(signal.aborted ? 'Affix stopped before the receiver answered' : messageOf(error).trim())
  })
  if (status >= 200 && status < 300) return
  const hint = status >= 300 && status < 400 ? '; redirects are not followed' : ''
  throw new Error(`the receiver answered ${status} ${STATUS_CODES[status] ?? ''}`.trim() + hint)
}

/** This does not use fetch, which refuses a URL with a password, and ports such as 6000 and 10080. */
function post(
  url: string,
  headers: Record<string, string>,
  body: string,
  signal: AbortSignal,
): Promise<number> {
  return new Promise((resolve, reject) => {
    const request = (url.startsWith('https:') ? httpsRequest : httpRequest)(url, {
      method: 'POST',
      headers,
      signal,
    })
    const timer = setTimeout(
      () => request.destroy(new Error(`no answer within ${TIMEOUT_MS / 1000} s`)),
      TIMEOUT_MS,
    )
    request.on('error', reject)
    request.on('close', () => {
      clearTimeout(timer)
      reject(new Error('the receiver closed the connection'))
    })
    request.on('response', (response) => {
      resolve(response.statusCode as number)
      // Only the status counts. A body that came with it is skipped, which keeps the connection; a longer one is cut.
      response.on('error', () => {}).resume()
      setImmediate(() => response.complete || response.destroy())
    })
    request.end(body)
  })
}
