import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type ServerResponse } from 'node:http'
import { Webhook } from 'standardwebhooks'
import { eventually } from './http.js'
import { freePort, onCleanup } from './processes.js'

export interface Delivery {
  path: string
  headers: Record<string, string>
  body: string
  at: number
  response: ServerResponse
}

export const newSecret = () => `whsec_${randomBytes(32).toString('base64')}`

/** A webhook receiver on loopback. Set `answer` to a status, or to null to leave requests hanging. */
export async function startReceiver(answer: number | null = 204) {
  const [port, secret] = [await freePort(), newSecret()]
  const url = `http://127.0.0.1:${port}/hook`
  const deliveries: Delivery[] = []
  const server = createServer(async (request, response) => {
    const body = String(Buffer.concat(await request.toArray().catch(() => [])))
    const headers = request.headers as Record<string, string>
    deliveries.push({ path: request.url as string, headers, body, at: Date.now(), response })
    if (receiver.answer) response.writeHead(receiver.answer, { Location: '/elsewhere' }).end()
  })
  const receiver = {
    url,
    answer,
    deliveries,
    flags: ['--webhook-url', url, '--webhook-secret', secret],
    start: () => once(server.listen(port, '127.0.0.1'), 'listening'),
    stop() {
      server.close().closeAllConnections()
    },
    /** Waits for this many deliveries, and gives all. */
    received: (count: number) => eventually(() => deliveries.length >= count && deliveries),
    /** The payloads, each checked as a user's receiver would check it. */
    // biome-ignore lint/suspicious/noExplicitAny: tests read whatever the server sent
    payloads: () => deliveries.map(({ body, headers }) => new Webhook(secret).verify(body, headers) as any),
    ids: () => deliveries.map(({ headers }) => headers['webhook-id']),
  }
  await receiver.start()
  onCleanup(receiver.stop)
  return receiver
}
