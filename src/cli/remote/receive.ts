import { createHash } from 'node:crypto'
import { Connection } from '../../client/connection.js'
import { AffixClientError } from '../../client/error.js'
import { httpTransport, type Receiver } from '../../client/node/transport.js'
import { Retries } from '../../client/retries.js'
import type { Attachment } from '../../client/types.js'
import type { Progressing } from '../progress/run-jobs.js'
import { print, type Remote } from './connect.js'

export interface Download extends Progressing {
  remote: Remote
  attachment: Attachment
}

/** Hands `write` each byte from `start` on, once and in order, however often the connection is cut. */
export async function receive(
  { remote, attachment, row, signal, onRetry }: Download,
  start: number,
  write: (bytes: Buffer, offset: number) => Promise<void>,
): Promise<void> {
  const size = attachment.size ?? 0
  const path = `/v1/attachments/${encodeURIComponent(attachment.id)}/content`
  let offset = start
  const take: Receiver = async (status, body) => {
    // A gateway that drops Range gives the whole file.
    let toSkip = status === 206 ? 0 : offset
    for await (const piece of body) {
      const bytes = piece.subarray(toSkip)
      toSkip -= piece.length - bytes.length
      if (offset + bytes.length > size) throw mismatch()
      await write(bytes, offset)
      offset += bytes.length
      row.move(offset, size)
    }
    if (offset < size) throw new AffixClientError('body_incomplete', 'The download ended early.')
  }
  const connection = new Connection(httpTransport(take), { ...remote.options, onRetry })
  let retries = new Retries(connection, signal)
  row.move(offset, size)
  // An empty file is asked for too, so that the server checks the right to it and records the download.
  for (let isOwed = size === 0; offset < size || isOwed; ) {
    const before = offset
    try {
      await connection.expect({
        method: 'GET',
        path,
        signal,
        headers: offset > 0 ? { Range: `bytes=${offset}-` } : {},
      })
      isOwed = false
    } catch (error) {
      if (offset > before) retries = new Retries(connection, signal)
      await retries.waitAfter(error)
    }
  }
}

/** Bytes cannot be taken back from a pipe, so a mismatch shows only in the message and the exit status. */
export async function receiveToOutput(download: Download): Promise<void> {
  const hash = createHash('sha256')
  await receive(download, 0, async (bytes) => {
    hash.update(bytes)
    if (!(await print(bytes))) throw new AffixClientError('file_unwritable', 'Standard output was closed.')
  })
  if (hash.digest('hex') !== download.attachment.sha256) throw mismatch()
}

export function mismatch(): AffixClientError {
  const detail =
    "The bytes that came do not match the attachment's SHA-256. `affix verify` checks the server's copy."
  return new AffixClientError('digest_mismatch', detail)
}
