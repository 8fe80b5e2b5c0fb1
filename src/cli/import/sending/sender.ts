import { createHash, randomUUID } from 'node:crypto'
import pLimit from 'p-limit'
import { jsonOf, unexpected } from '../../../client/answers.js'
import { ChunkSize } from '../../../client/chunk-size.js'
import { Connection } from '../../../client/connection.js'
import { digestOf, toHex } from '../../../client/digest.js'
import { node } from '../../../client/node/platform.js'
import type { Bytes, Source } from '../../../client/platform.js'
import { Retries } from '../../../client/retries.js'
import { isFromGateway, mayBeSize } from '../../../client/transfer.js'
import type { Attachment, ConnectionOptions } from '../../../client/types.js'
import { readFilename } from '../../../input/filename.js'
import type { Row } from '../../progress/board.js'
import type { Entry } from '../planning/entries.js'
import { checkDigests } from '../planning/plan.js'
import { sendInChunks } from './send-in-chunks.js'

/** Up to this size a file goes in one request, which passes nginx's default limit of 1 MiB. */
export const SMALL_FILE_BYTES = 1_000_000
/** Few large files are sent at once, because each holds a chunk in memory. */
const LARGE_FILES_AT_ONCE = 4

export interface Sent {
  attachment: Attachment
  /** This is false if the server already had the attachment. */
  isNew: boolean
}

/** Attaches rows. Every request may be repeated, since the row's externalId makes it count once. */
export class Sender {
  readonly #connection: Connection
  readonly #signal: AbortSignal
  readonly #large = pLimit(LARGE_FILES_AT_ONCE)

  constructor(options: ConnectionOptions, signal: AbortSignal) {
    this.#connection = new Connection(node.transport, options)
    this.#signal = signal
  }

  link(entry: Entry): Promise<Sent> {
    const body = Buffer.from(JSON.stringify({ ...valuesOf(entry), url: entry.url, size: entry.size }))
    return new Retries(this.#connection, this.#signal).run(() =>
      this.#attach(entry, 'application/json', body),
    )
  }

  async file(entry: Entry, file: Source, row: Row): Promise<Sent> {
    const isSmall = file.size <= ChunkSize.of(node, this.#connection.server).next(SMALL_FILE_BYTES)
    const isNamed = readFilename(entry.filename).filename !== null
    // A form needs a file name, and a URL cannot hold an entity id that is "." or "..".
    const sent =
      isSmall && isNamed && !/^\.\.?$/.test(entry.entityId ?? '') && (await this.#whole(entry, file, row))
    if (sent) return sent
    row.note('waiting')
    return this.#large(async () => {
      const digest = await digestOf(node, file, this.#signal, (bytes) =>
        row.note('hashing', bytes / file.size),
      )
      const sha256 = toHex(digest)
      checkDigests(entry, { sha256 })
      const { entityType, entityId } = entry
      // The route asks for a name, and reads "." as none.
      const filename = isNamed ? entry.filename : '.'
      const description = { ...valuesOf(entry), filename, entityType, entityId, sha256, size: file.size }
      const attachment = await sendInChunks(this.#connection, description, file, this.#signal, (bytes) =>
        row.move(bytes, file.size),
      )
      return { attachment, isNew: true }
    })
  }

  /** Sends the file in one request. It returns null if a gateway seems to refuse a request of that size. */
  async #whole(entry: Entry, file: Source, row: Row): Promise<Sent | null> {
    const bytes = await file.read(0, file.size)
    const sha256 = createHash('sha256').update(bytes).digest('hex')
    checkDigests(entry, { sha256 })
    const boundary = randomUUID()
    const body = formOf({ ...valuesOf(entry), sha256 }, bytes, boundary)
    const retries = new Retries(this.#connection, this.#signal)
    row.move(0, file.size)
    for (;;) {
      try {
        const sent = await this.#attach(entry, `multipart/form-data; boundary=${boundary}`, body)
        row.move(file.size, file.size)
        return sent
      } catch (error) {
        // Sending in chunks finds a size that the gateway accepts, and later files use that size too.
        if (isFromGateway(error, 413) || (mayBeSize(error) && retries.count >= 2)) return null
        await retries.waitAfter(error)
      }
    }
  }

  async #attach({ entityType = '', entityId = '' }: Entry, type: string, body: Bytes): Promise<Sent> {
    const answer = await this.#connection.expect({
      method: 'POST',
      path: `/v1/entities/${encodeURIComponent(entityType)}/${encodeURIComponent(entityId)}/attachments`,
      headers: { 'Content-Type': type },
      body,
      signal: this.#signal,
    })
    const attachment = jsonOf(answer)
    if (!attachment?.id) throw unexpected(answer, this.#connection.server)
    return { attachment: attachment as unknown as Attachment, isNew: answer.status === 201 }
  }
}

function valuesOf(entry: Entry): Record<string, unknown> {
  const { filename, field, externalId, contentType, sha256, md5, metadata } = entry
  const originals = { originalCreatedAt: entry.createdAt, originalCreatedBy: entry.createdBy }
  return { filename, field, externalId, ...originals, contentType, sha256, md5, metadata }
}

/** The values go in a form, since metadata may be too long for a query, and should stay out of a gateway's log. */
function formOf(values: Record<string, unknown>, file: Bytes, boundary: string): Bytes {
  const start = (name: string): string => `--${boundary}\r\nContent-Disposition: form-data; name="${name}"`
  const fields = Object.entries(values)
    .filter(([, value]) => value !== undefined)
    .map(
      ([name, value]) =>
        `${start(name)}\r\n\r\n${typeof value === 'string' ? value : JSON.stringify(value)}\r\n`,
    )
  const head = `${fields.join('')}${start('file')}; filename="blob"\r\n\r\n`
  return Buffer.concat([Buffer.from(head), file, Buffer.from(`\r\n--${boundary}--\r\n`)])
}
