import { ChunkSize, SMALLEST_CHUNK } from '../../../client/chunk-size.js'
import type { Call, Connection } from '../../../client/connection.js'
import { keyOf, toBase64 } from '../../../client/digest.js'
import { node } from '../../../client/node/platform.js'
import type { Source } from '../../../client/platform.js'
import { isGone } from '../../../client/position.js'
import { Retries } from '../../../client/retries.js'
import { isFromGateway, mayBeSize, tooLargeForGateway } from '../../../client/transfer.js'
import type { Attachment } from '../../../client/types.js'

// Large files go through /v1/uploads and not through tus, whose metadata is text under plain ASCII keys. A manifest
// has headings such as "Document type", and JSON values.

const REMEMBER_FOR_MS = 30 * 86_400_000

interface Upload {
  id: string
  state: string
  offset: number
  chunkSize: number
}

/** Goes on with the upload that an earlier run on this machine left, if it was for the same bytes and values. */
export async function sendInChunks(
  connection: Connection,
  description: Record<string, unknown>,
  file: Source,
  signal: AbortSignal,
  onSent: (bytes: number) => void,
): Promise<Attachment> {
  const json = JSON.stringify(description)
  const key = keyOf(node, 'import', connection.server, json)
  const post = (path: string, body: string): Promise<Upload> => {
    const headers = { 'Content-Type': 'application/json' }
    return connection.json({ method: 'POST', path, headers, body: Buffer.from(body), signal })
  }
  let upload = (await recall(connection, node.memory.get(key), signal)) ?? (await post('/v1/uploads', json))
  const path = `/v1/uploads/${upload.id}`
  node.memory.set(key, upload.id, REMEMBER_FOR_MS)
  onSent(upload.offset)
  while (upload.state === 'receiving' && upload.offset < file.size)
    upload = await advance(connection, upload, file, { path, signal, onSent })
  await post(`${path}/complete`, '{}')
  node.memory.delete(key)
  return connection.json({ method: 'GET', path: `${path}/attachment`, signal })
}

async function recall(connection: Connection, id: unknown, signal: AbortSignal): Promise<Upload | null> {
  if (typeof id !== 'string') return null
  const upload = await connection
    .json<Upload>({ method: 'GET', path: `/v1/uploads/${encodeURIComponent(id)}`, signal })
    .catch((error: unknown) => (isGone(error) ? null : Promise.reject(error)))
  return upload?.state === 'receiving' || upload?.state === 'received' ? upload : null
}

/** Sends one chunk, of a size that the gateway lets through, and gives the upload as it then stands. */
async function advance(
  connection: Connection,
  { offset, chunkSize: advised }: Upload,
  file: Source,
  { path, signal, onSent }: Pick<Call, 'path' | 'signal' | 'onSent'>,
): Promise<Upload> {
  const chunkSize = ChunkSize.of(node, connection.server)
  const retries = new Retries(connection, signal)
  for (;;) {
    const size = Math.min(file.size - offset, chunkSize.next(advised))
    const body = await file.read(offset, offset + size)
    try {
      const upload = await connection.jsonOnce<Upload>({
        method: 'PUT',
        path: `${path}/content`,
        headers: {
          'Content-Type': 'application/octet-stream',
          'Content-Range': `bytes ${offset}-${offset + size - 1}/${file.size}`,
          'Content-Digest': `sha-256=:${toBase64(await node.sha256(body))}:`,
        },
        body,
        signal,
        onSent: (bytes) => onSent?.(offset + bytes),
      })
      chunkSize.worked(size)
      return upload
    } catch (error) {
      if (isFromGateway(error, 413)) {
        if (size <= SMALLEST_CHUNK) throw tooLargeForGateway(connection.server, size)
        chunkSize.shrink(size, 'refused')
        continue
      }
      await retries.waitAfter(error)
      const faults = retries.count
      const upload = await retries.run(() => connection.jsonOnce<Upload>({ method: 'GET', path, signal }))
      if (upload.offset !== offset || upload.state !== 'receiving') return upload
      // A server that answers at once was not down, so it may have been the chunk's size.
      if (mayBeSize(error) && retries.count === faults) chunkSize.shrink(size, 'lost')
    }
  }
}
