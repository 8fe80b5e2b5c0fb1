import type { LastChunk, UploadRow } from '../../db/tables.js'
import { AffixError } from '../../errors.js'
import type { Algorithm, Digests } from '../../input/digests.js'
import type { UploadContext } from '../context.js'
import { expireIfLate } from '../ending/expire-idle.js'
import { finish } from '../finishing/finish.js'
import type { Caller } from '../limits.js'
import { checkStillAttached } from '../linking/own-attachment.js'
import type { Lock } from '../locking/held-lock.js'
import { checkAlive, position } from '../upload.js'
import { append } from './append.js'
import { type Body, type ChunkCheck, verifyChunk } from './chunk.js'
import { Hashes } from './hashes.js'

/** A chunk sent over plain HTTP, placed by its number or by its first byte. It is stored whole or not at all. */
export interface PlainChunk {
  place: { number: number } | { start: number }
  body: Body
  length: number | null
  /** The whole file's size, if the request tells it. */
  size: number | null
  fileDigests: Digests
  /** The algorithms that `digests` may come in, besides SHA-256. */
  algorithms: Algorithm[]
  /**
   * The chunk's digests. They are asked for once the body has ended, since a form may give a digest after the chunk.
   */
  digests(): Digests
}

export async function appendPlain(
  context: UploadContext,
  seen: UploadRow,
  chunk: PlainChunk,
  caller: Caller,
): Promise<UploadRow> {
  if (seen.protocol === 'tus' || seen.protocol === 'single') {
    throw new AffixError(
      'upload_conflict',
      'This upload takes no chunks here. Start one with POST /v1/uploads.',
    )
  }
  // The place is checked before the lock too: a chunk that is out of order must not interrupt the one that is in order.
  classify(context, seen, chunk)
  return context.locks.with(seen.id, async (lock) => {
    await expireIfLate(context, lock)
    await checkStillAttached(context.db, lock.upload)
    const repeated = classify(context, lock.upload, chunk)
    if (repeated) {
      await checkRepeat(context, lock, chunk, repeated)
    } else {
      const check = checkOf(lock.upload, chunk)
      await append(context, lock, { ...chunk, check }, caller)
    }
    if (lock.upload.auto_finish) await finish(context, lock, caller)
    return lock.upload
  })
}

/**
 * Checks a chunk's place. Returns null for the next chunk, and the stored chunk for a repeat of the last one. Throws
 * for any other.
 */
function classify(context: UploadContext, upload: UploadRow, { place }: PlainChunk): LastChunk | null {
  checkAlive(upload)
  const [given, next, last] =
    'number' in place
      ? [place.number, upload.next_chunk, upload.next_chunk - 1]
      : [place.start, upload.committed, upload.last_chunk?.start]
  if (given === next) return null
  if (given === last && upload.last_chunk) return upload.last_chunk
  const what = 'number' in place ? `Chunk ${given}` : `A chunk from offset ${given}`
  throw conflict(context, upload, `${what} ${given > next ? 'would leave a gap' : 'overlaps stored bytes'}.`)
}

async function checkRepeat(
  context: UploadContext,
  lock: Lock,
  chunk: PlainChunk,
  stored: LastChunk,
): Promise<void> {
  const check = checkOf(lock.upload, chunk)
  const differs = (): AffixError =>
    conflict(context, lock.upload, 'Other bytes are already stored in this place.')
  let room = lock.upload.committed - stored.start
  lock.whenAsked((reason) => chunk.body.hurry(reason))
  for await (const data of chunk.body) {
    room -= data.length
    if (room < 0) throw differs()
    check.update(data)
  }
  lock.whenAsked(null)
  if (check.verify()?.sha256 !== stored.sha256) throw differs()
  context.meter?.chunkRetried()
}

function checkOf(upload: UploadRow, chunk: PlainChunk): ChunkCheck {
  const hashes = Hashes.of(['sha256', ...chunk.algorithms])
  let length = 0
  return {
    update(data) {
      hashes.update(data)
      length += data.length
    },
    verify() {
      if (chunk.length !== null && length !== chunk.length) throw wrongLength(upload, length, chunk.length)
      const actual = hashes.digests()
      verifyChunk(chunk.digests(), actual)
      return { start: upload.committed, sha256: actual.sha256 as string }
    },
  }
}

export function wrongLength(upload: UploadRow, actual: number, spanned: number): AffixError {
  return new AffixError(
    'invalid_header',
    `The chunk has ${actual} bytes, but its Content-Range spans ${spanned}. Send it again from offset ${upload.committed}.`,
    { members: position(upload) },
  )
}

function conflict(context: UploadContext, upload: UploadRow, cause: string): AffixError {
  context.meter?.chunkConflicted()
  const next =
    upload.state === 'receiving'
      ? `Send chunk ${upload.next_chunk}, which starts at offset ${upload.committed}.`
      : `All ${upload.committed} bytes have arrived.`
  return new AffixError('offset_mismatch', `${cause} ${next}`, { members: position(upload) })
}
