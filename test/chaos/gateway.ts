import { once } from 'node:events'
import { createServer, request } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import { buffer } from 'node:stream/consumers'
import type { Random } from './random.js'

export type Gateway = Awaited<ReturnType<typeof startGateway>>

/** A load balancer with no stickiness: each request goes to any instance that is in service. */
export async function startGateway(urls: string[], random: Random) {
  const outOfService = new Set<string>()
  const open = new Set<{ url: string; client: Socket; stranded: boolean }>()

  const server = createServer((incoming, outgoing) => {
    const inService = urls.filter((url) => !outOfService.has(url))
    if (inService.length === 0) return void incoming.socket.destroy()
    const exchange = { url: random.pick(inService), client: incoming.socket, stranded: false }
    open.add(exchange)
    const { method, url: path, headers } = incoming
    const upstream = request(exchange.url, { method, path, headers, agent: false })
    const cut = () => exchange.client.destroy()
    upstream.on('error', cut).on('response', (reply) => {
      buffer(reply).then((body) => {
        if (gateway.losesReply()) cut()
        else outgoing.writeHead(reply.statusCode ?? 502, reply.headers).end(body)
      }, cut)
    })
    outgoing.on('close', () => {
      open.delete(exchange)
      if (!exchange.stranded) upstream.destroy()
      else setTimeout(() => upstream.destroy(), 20_000).unref()
    })
    incoming.on('error', () => {}).pipe(upstream)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')

  const gateway = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    losesReply: (): boolean => false,
    /** Its clients are cut off and go elsewhere. The instance is not told, and keeps their requests. */
    takeOut(url: string) {
      outOfService.add(url)
      for (const exchange of open) {
        if (exchange.url !== url) continue
        exchange.stranded = true
        exchange.client.destroy()
      }
    },
    putBack: (url: string) => outOfService.delete(url),
    resetAll() {
      for (const { client } of open) if (!client.destroyed) client.resetAndDestroy()
    },
    close() {
      server.close()
      server.closeAllConnections()
    },
  }
  return gateway
}
