// This folder has the commands that talk to a running server over HTTP. This file connects to it.

import { Connection } from '../../client/connection.js'
import { AffixClientError, failedWith } from '../../client/error.js'
import { httpTransport } from '../../client/node/transport.js'
import type { Attachment, ConnectionOptions } from '../../client/types.js'
import { hasCode, SetupError } from '../../errors.js'
import { printable } from '../../printable.js'
import { DEFAULT_SERVER, type RemoteFlags } from './options.js'

const RETRY_FOR_MS = 300_000
const GREETING = { retryForMs: 1_000, timeoutMs: 15_000 }
const PAGE = 1000

export interface Remote {
  options: ConnectionOptions
  connection: Connection
  /** Throws, soon, unless Affix answers at the address. */
  greet(): Promise<void>
}

/** Runs a command against its server. A failure becomes one line. */
export async function withRemote(flags: RemoteFlags, work: (remote: Remote) => Promise<void>): Promise<void> {
  const given = (flags.server ?? process.env.AFFIX_SERVER)?.trim()
  const token = flags.token ?? process.env.AFFIX_TOKEN
  if (flags.server !== undefined && !given) throw new SetupError('--server is empty. Give it a URL.')
  // `affix list | head` closes the pipe early. Writers that care are told through their callbacks.
  process.stdout.on('error', (error) => {
    if (hasCode(error, 'EPIPE')) return
    console.error(`affix: Cannot write the output: ${error.message}.`)
    process.exit(1)
  })
  try {
    const server = withScheme(given || DEFAULT_SERVER)
    const options = { server, token, headers: flags.header, retryForMs: flags.retryFor ?? RETRY_FOR_MS }
    const onRetry = onceInAWhile((error) => console.error(retryLine(error)))
    const connection = new Connection(httpTransport(), { ...options, onRetry })
    await greet({ ...options, ...GREETING, ...(flags.retryFor !== undefined && { ...options, onRetry }) })
    await work({ options, connection, greet: () => greet({ ...options, ...GREETING }) })
  } catch (error) {
    if (!(error instanceof AffixClientError)) throw error
    let line = error.detail
    if (error.status === 401 && !token?.trim())
      line = 'The server needs a key or token. Give --token, or set AFFIX_TOKEN.'
    else if (error.status === 401) line = `The server refused the token. ${line}`
    else if (failedWith(error, 'network_error') && !given) line += ' Start `affix serve`, or give --server.'
    throw new SetupError(printable(line))
  }
}

/** A bare host is given TLS unless it is this machine, so that a token never travels in the clear by default. */
function withScheme(server: string): string {
  if (server.includes('://')) return server
  return `${/^(localhost|127(\.\d+){3}|\[::1\])([:/]|$)/i.test(server) ? 'http' : 'https'}://${server}`
}

async function greet(options: ConnectionOptions): Promise<void> {
  const connection = new Connection(httpTransport(), options)
  const info = await connection
    .json<{ chunkSize?: number }>({ method: 'GET', path: '/v1/info' })
    .catch((error: AffixClientError) => (error.status === 404 ? null : Promise.reject(error)))
  if (info?.chunkSize) return
  const detail = `Affix is not served at ${connection.server}. Give its address with no /files or /v1 at the end.`
  throw new AffixClientError('unexpected_answer', detail)
}

export function retryLine(error: AffixClientError): string {
  return `affix: ${printable(error.detail)} ${failedWith(error, 'upload_verifying') ? 'Waiting.' : 'Trying again.'}`
}

/** Tells of each kind of error at most every 30 s, since an outage makes every request fail again and again. */
export function onceInAWhile(tell: (error: AffixClientError) => void): (error: AffixClientError) => void {
  const toldAt = new Map<string, number>()
  return (error) => {
    if (Date.now() - (toldAt.get(error.code) ?? 0) < 30_000) return
    toldAt.set(error.code, Date.now())
    tell(error)
  }
}

export interface Page {
  items: Attachment[]
  nextCursor: string | null
}

/** Lists attachments, newest first. The entity goes in the query, where no id can be taken for a path. */
export async function* pagesOf(
  connection: Connection,
  filter: Record<string, string | boolean | undefined>,
  limit = Number.POSITIVE_INFINITY,
): AsyncIterable<Page> {
  const query = new URLSearchParams()
  for (const [name, value] of Object.entries(filter)) if (value !== undefined) query.set(name, String(value))
  for (let left = limit; left > 0; ) {
    query.set('limit', String(Math.min(left, PAGE)))
    const page = await connection.json<Page>({ method: 'GET', path: `/v1/attachments?${query}` })
    left -= page.items.length
    yield { items: page.items, nextCursor: left > 0 ? page.nextCursor : null }
    if (!page.nextCursor) return
    query.set('cursor', page.nextCursor)
  }
}

/** Writes to standard output. Returns false once nobody reads it. */
export function print(text: string | Uint8Array): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)))
}
