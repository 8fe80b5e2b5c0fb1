import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'

export type PostgresProxy = Awaited<ReturnType<typeof startPostgresProxy>>

/** A TCP relay in front of Postgres that can lose its replies. */
export async function startPostgresProxy(databaseUrl: string) {
  const url = new URL(databaseUrl)
  const port = Number(url.port)
  const sockets = new Set<Socket>()
  const server = createServer({ noDelay: true }, (client) => {
    const postgres = connect({ port, host: '127.0.0.1', noDelay: true })
    for (const socket of [client, postgres]) {
      sockets.add(socket)
      socket.on('error', () => {}).on('close', () => sockets.delete(socket))
    }
    client.on('close', () => postgres.destroy()).pipe(postgres)
    postgres.on('close', () => client.end())
    // The statement has run by now, so its sender cannot know whether it was committed.
    postgres.on('data', (reply) => (proxy.losesReply() ? client.destroy() : client.write(reply)))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  url.port = String((server.address() as AddressInfo).port)
  const proxy = {
    url: url.href,
    losesReply: (): boolean => false,
    close() {
      server.close()
      for (const socket of sockets) socket.destroy()
    },
  }
  return proxy
}
