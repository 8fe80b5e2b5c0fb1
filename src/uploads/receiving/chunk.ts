import type { LastChunk } from '../../db/tables.js'
import { AffixError } from '../../errors.js'
import { type Digests, findMismatch } from '../../input/digests.js'

/** The transfer stopped, but nothing is wrong with the bytes that came. */
export class BodyCut extends AffixError {}

/** Bytes on their way in. While none arrive it yields an empty buffer now and then, as a clock tick. */
export interface Body extends AsyncIterable<Buffer> {
  /** Asks the body to end soon, by throwing `reason` as a `BodyCut`, unless it is about to end anyway. */
  hurry(reason: AffixError): void
}

/** Makes a chunk all or nothing. */
export interface ChunkCheck {
  update(data: Buffer): void
  /** Is called once the body has ended, and throws to discard the chunk. */
  verify(): LastChunk | undefined
}

export interface Chunk {
  body: Body
  /** The body's length, where it is known ahead. */
  length: number | null
  /** The whole file's size, if this request tells it. */
  size?: number | null
  /** Digests of the whole file, if this request tells any. */
  fileDigests?: Digests
  check?: ChunkCheck
  /** The caller has more to do under the lock, whatever comes of this chunk. */
  keepLock?: boolean
}

export function verifyChunk(expected: Digests, actual: Digests): void {
  const mismatch = findMismatch('chunk', expected, actual)
  if (mismatch) throw new AffixError('chunk_digest_mismatch', `${mismatch} It was not stored. Send it again.`)
}
