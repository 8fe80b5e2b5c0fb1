import { once } from 'node:events'
import { type ClientRequest, request as httpRequest, type IncomingMessage } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { AffixClientError, invalidOption } from '../error.js'
import type { Answer, Sending, Transport } from '../platform.js'
import { reasonOf } from './system-error.js'

const WRITE_BYTES = 256 * 1024
/** The limit on an answer's text, which is above the largest page of a list. */
const LARGEST_TEXT_BYTES = 64 * 1024 * 1024

/** Takes the body of a successful answer as it arrives. What it throws is passed on as it is. */
export type Receiver = (status: number, body: AsyncIterable<Buffer>) => Promise<void>

/**
 * Sends with node:http, because `fetch` tells nothing of a body's progress, and loses an answer that comes before the
 * body's end.
 */
export function httpTransport(receive?: Receiver): Transport {
  return async (sending) => {
    const request = open(sending)
    let sent = 0
    const write = (): void => {
      const piece = sending.body?.subarray(sent, sent + WRITE_BYTES)
      if (!piece?.length) return void request.end()
      request.write(piece, (error) => {
        if (error) return
        sent += piece.length
        sending.onActivity(sent)
        write()
      })
    }
    // A gateway that has answered may still reset the connection.
    request.on('error', () => {})
    write()
    const [response] = (await once(request, 'response').catch((error: unknown) => {
      throw unreachable(sending.url, error)
    })) as [IncomingMessage]

    try {
      const status = response.statusCode as number
      const body = bodyOf(response, sending.url, () => sending.onActivity(sent))
      const header: Answer['header'] = (name) => response.headers[name.toLowerCase()]?.toString()
      if (!receive || status >= 300) return { status, header, text: await textOf(body) }
      await receive(status, body)
      return { status, header, text: '' }
    } finally {
      // The rest of a refused body is not worth sending.
      if (!response.complete || sent < (sending.body?.length ?? 0)) request.destroy()
    }
  }
}

function open({ url, method, headers, body, signal }: Sending): ClientRequest {
  try {
    return (url.startsWith('https:') ? httpsRequest : httpRequest)(url, {
      method,
      headers: { 'User-Agent': 'affix-client', ...headers, ...(body && { 'Content-Length': body.length }) },
      signal,
    })
  } catch (error) {
    throw invalidOption(`A header cannot be sent: ${reasonOf(error)}.`)
  }
}

async function* bodyOf(response: IncomingMessage, url: string, onData: () => void): AsyncIterable<Buffer> {
  try {
    for await (const piece of response) {
      onData()
      yield piece
    }
  } catch (error) {
    throw unreachable(url, error)
  }
}

async function textOf(body: AsyncIterable<Buffer>): Promise<string> {
  const pieces: Buffer[] = []
  let size = 0
  for await (const piece of body) {
    size += piece.length
    if (size > LARGEST_TEXT_BYTES) return ''
    pieces.push(piece)
  }
  return Buffer.concat(pieces).toString()
}

function unreachable(url: string, cause: unknown): AffixClientError {
  const { origin } = new URL(url)
  const { code = '', message = '' } = cause as NodeJS.ErrnoException
  const fault = (name: string, detail: string): AffixClientError =>
    new AffixClientError(name, detail, { cause })
  if (/wrong version number|packet length too long/.test(message))
    return fault('tls_error', `${origin} does not speak TLS. Try http://.`)
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) {
    const advice = 'NODE_EXTRA_CA_CERTS can name your own authority.'
    return fault('tls_error', `The certificate of ${origin} is not trusted: ${reasonOf(cause)}. ${advice}`)
  }
  if (code === 'ECONNRESET' || code === 'EPIPE')
    return fault('network_error', `The connection to ${origin} was cut.`)
  return fault('network_error', `Cannot reach ${origin}: ${reasonOf(cause)}.`)
}
