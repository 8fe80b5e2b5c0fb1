import type { Connection } from './connection.js'
import { isPassing } from './retries.js'
import type { Attachment } from './types.js'

/** A slow store reads 10 MB a second. */
const STORE_BYTES_PER_MS = 10_000

interface Described {
  sha256: string
  filename: string | null | undefined
  metadata: Record<string, string>
}

/**
 * The attachment that the server would answer with, once it had been sent all the bytes again. It is only a short
 * cut: a token that may not read gets nothing here, and any real fault shows in the upload.
 */
export async function findAttached(
  connection: Connection,
  query: URLSearchParams,
  file: Described,
  signal: AbortSignal | undefined,
): Promise<Attachment | undefined> {
  const found = await findRepeated(connection, query, file, signal)
  return found && (found.purgedAt || !(await mayBeDamaged(connection, found, signal))) ? found : undefined
}

/** Sending a file again is what heals its stored copy, so only a sound copy spares the bytes. */
async function mayBeDamaged(
  connection: Connection,
  { id, size }: Attachment,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  const workMs = Math.round((size ?? 0) / STORE_BYTES_PER_MS)
  try {
    const path = `/v1/attachments/${id}/integrity`
    return Boolean(
      (await connection.jsonOnce<{ damage?: string | null }>({ method: 'GET', path, signal, workMs })).damage,
    )
  } catch (error) {
    // A lasting refusal comes from a server that is too old for the route, and too old to heal.
    return isPassing(error)
  }
}

async function findRepeated(
  connection: Connection,
  query: URLSearchParams,
  { sha256, filename, metadata }: Described,
  signal: AbortSignal | undefined,
): Promise<Attachment | undefined> {
  if (query.has('externalId')) {
    const holder = await findByExternalId(connection, query, signal)
    return holder?.uploadId && holder.sha256 === sha256 ? holder : undefined
  }
  // Lists cannot be searched by the original values, so the server compares those.
  if (!filename || query.has('originalCreatedAt') || query.has('originalCreatedBy')) return undefined
  const search = new URLSearchParams([...query, ['sha256', sha256], ['filename', filename]])
  const page = await connection
    .jsonOnce<{ items?: Attachment[] }>({ method: 'GET', path: `/v1/attachments?${search}`, signal })
    .catch(() => undefined)
  const sorted = (object: object): string => JSON.stringify(Object.entries(object).sort())
  return page?.items?.find(
    (item) =>
      item.uploadId !== null &&
      item.field === query.get('field') &&
      sorted(item.metadata) === sorted(metadata),
  )
}

async function findByExternalId(
  connection: Connection,
  query: URLSearchParams,
  signal: AbortSignal | undefined,
): Promise<Attachment | null | undefined> {
  const { entityType, entityId, externalId } = Object.fromEntries(query)
  const answer = await connection
    .jsonOnce<{ items?: (Attachment | null)[] }>({
      method: 'POST',
      path: '/v1/external-ids/lookup',
      headers: { 'Content-Type': 'application/json' },
      body: new TextEncoder().encode(JSON.stringify({ items: [{ entityType, entityId, externalId }] })),
      signal,
    })
    .catch(() => undefined)
  return answer?.items?.[0]
}
