import { once } from 'node:events'
import { Agent, type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http'
import { json, text } from 'node:stream/consumers'
import { type BenchFile, bytesOf } from './files.js'

const IDLE_TIMEOUT_MS = 120_000
const TUS = { 'Tus-Resumable': '1.0.0' }

type Body = Iterable<Buffer> | AsyncIterable<Buffer>

export interface Sent {
  file: BenchFile
  path: string
  id: string
}

/** The one client of every server. It is lean, as it shares the cores, and it never retries. */
export class Client {
  readonly #url: URL
  readonly #agent = new Agent({ keepAlive: true, maxFreeSockets: 1024 })

  /** `url` is the tus endpoint. Every request goes to its host, whatever a Location says. */
  constructor(url: string) {
    this.#url = new URL(url)
  }

  async create(file: BenchFile): Promise<Sent> {
    const { name: filename, entityType, entityId, sha256 } = file
    const metadata = Object.entries({ filename, entityType, entityId, sha256 })
      .map(([key, value]) => `${key} ${Buffer.from(value).toString('base64')}`)
      .join()
    const headers = { ...TUS, 'Upload-Length': file.size, 'Upload-Metadata': metadata, 'Content-Length': 0 }
    const response = await drained(await this.#send('POST', this.#url.pathname, 201, headers))
    if (!response.headers.location) throw new Error(`POST ${this.#url} gave no Location.`)
    const path = new URL(response.headers.location, this.#url).pathname
    return { file, path, id: path.slice(path.lastIndexOf('/') + 1) }
  }

  async patch({ file, path }: Sent, start: number, end: number, body?: Body): Promise<void> {
    const headers = {
      ...TUS,
      'Content-Type': 'application/offset+octet-stream',
      'Content-Length': end - start,
      'Upload-Offset': start,
    }
    const response = await this.#send('PATCH', path, 204, headers, body ?? bytesOf(file, start, end))
    const offset = (await drained(response)).headers['upload-offset']
    if (offset !== String(end))
      throw new Error(`PATCH ${this.#url.origin}${path} gave the offset ${offset}, not ${end}.`)
  }

  async upload(file: BenchFile, chunkBytes = file.size): Promise<Sent> {
    const sent = await this.create(file)
    for (let at = 0; at < file.size; at += chunkBytes)
      await this.patch(sent, at, Math.min(at + chunkBytes, file.size))
    return sent
  }

  async terminate({ path }: Sent): Promise<void> {
    await drained(await this.#send('DELETE', path, 204, TUS))
  }

  get(path: string): Promise<IncomingMessage> {
    return this.#send('GET', path, 200, {})
  }

  async list(path: string): Promise<{ id: string; filename: string; entityId: string }[]> {
    return ((await json(await this.get(path))) as { items: [] }).items
  }

  close(): void {
    this.#agent.destroy()
  }

  async #send(
    method: string,
    path: string,
    expected: number,
    headers: OutgoingHttpHeaders,
    body: Body = [],
  ): Promise<IncomingMessage> {
    const what = `${method} ${this.#url.origin}${path}`
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = { method, path, headers, agent: this.#agent, timeout: IDLE_TIMEOUT_MS }
      const outgoing = request(this.#url, options, resolve)
      const fail = (error: Error): void => reject(new Error(`${what} failed: ${error.message}.`))
      outgoing.on('error', fail).on('timeout', () => outgoing.destroy(new Error('it stood still')))
      const write = async (): Promise<void> => {
        for await (const piece of body) if (!outgoing.write(piece)) await once(outgoing, 'drain')
        outgoing.end()
      }
      write().catch(fail)
    })
    if (response.statusCode === expected) return response
    throw new Error(`${what} gave ${response.statusCode}, not ${expected}: ${(await text(response)).trim()}`)
  }
}

/** A connection is used again only once its answer has been read. */
async function drained(response: IncomingMessage): Promise<IncomingMessage> {
  await once(response.resume(), 'end')
  return response
}

/** Connections last for one task: a server may close an idle one just as it is used again. */
export async function withClient<T>(url: string, work: (client: Client) => Promise<T>): Promise<T> {
  const client = new Client(url)
  return work(client).finally(() => client.close())
}

export async function inParallel<Item, Result>(
  items: Item[],
  atOnce: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = []
  const queue = items.entries()
  const worker = async (): Promise<void> => {
    for (const [index, item] of queue) results[index] = await work(item)
  }
  await Promise.all(Array.from({ length: atOnce }, worker))
  return results
}
