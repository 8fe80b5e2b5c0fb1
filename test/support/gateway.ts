import { once } from 'node:events'
import { createServer, type IncomingMessage, request, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { onCleanup } from './processes.js'

/** A request on its way through the gateway. A rule may change the URL, headers and body. */
export interface Passing {
  method: string
  url: string
  headers: IncomingMessage['headers']
  body: Buffer
  /** Unset until Affix or the rule has answered. */
  status?: number
}

export type Verdict =
  | undefined
  | 'reset'
  | 'hang'
  | 'lose-reply'
  | { status: number; headers?: Record<string, string>; body?: string }
  | { cutAfter: number; hang?: boolean }
  | { alter: (body: Buffer) => Buffer }

export type Rule = (passing: Passing) => Verdict | Promise<Verdict>

/** Applies a verdict to the `nth` requests of a method, counting from 1. */
export function on(method: string, nth: number[], verdict: Verdict | Rule): Rule {
  let count = 0
  return (passing) => {
    if (passing.method !== method || !nth.includes(++count)) return undefined
    return typeof verdict === 'function' ? verdict(passing) : verdict
  }
}

/** A gateway on loopback that records requests, and misbehaves as its rules say. The first verdict wins. */
export async function startGateway(upstream: { url: string }, ...rules: Rule[]) {
  const gateway = {
    url: '',
    rules,
    seen: [] as Passing[],
    of: (method: string) => gateway.seen.filter((passing) => passing.method === method),
    chunkSizes: () => gateway.of('PATCH').map(({ body }) => body.length),
    /** The bytes of all the chunks that Affix took. */
    accepted: () => gateway.of('PATCH').reduce((sum, p) => sum + (p.status === 204 ? p.body.length : 0), 0),
  }

  async function pass(incoming: IncomingMessage, outgoing: ServerResponse) {
    const { method = '', url = '', headers } = incoming
    const passing: Passing = { method, url, headers, body: Buffer.concat(await incoming.toArray()) }
    gateway.seen.push(passing)
    const verdict = (await Promise.all(gateway.rules.map((rule) => rule(passing)))).find(Boolean)
    if (verdict === 'hang') return
    if (verdict === 'reset') return incoming.socket.resetAndDestroy()
    if (typeof verdict === 'object' && 'status' in verdict) {
      passing.status = verdict.status
      return outgoing.writeHead(verdict.status, verdict.headers).end(verdict.body ?? '<h1>Gateway</h1>')
    }
    const forward = request(upstream.url + passing.url, { method, headers, agent: false }).end(passing.body)
    const [answer] = (await once(forward, 'response')) as [IncomingMessage]
    const body = Buffer.concat(await answer.toArray())
    passing.status = answer.statusCode
    if (verdict === 'lose-reply') return incoming.socket.destroy()
    outgoing.writeHead(answer.statusCode as number, answer.headers)
    if (!verdict || 'alter' in verdict) return outgoing.end(verdict?.alter(body) ?? body)
    outgoing.write(body.subarray(0, verdict.cutAfter), () => verdict.hang || incoming.socket.destroy())
  }

  const server = createServer((incoming, outgoing) => {
    pass(incoming, outgoing).catch(() => incoming.socket.destroy())
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onCleanup(() => server.close().closeAllConnections())
  gateway.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  return gateway
}
