import type { AffixError } from '../../errors.js'
import type { Writer } from '../../storage/store.js'
import { BodyCut, type Chunk } from './chunk.js'
import type { RunningDigest } from './running-digest.js'

/** A commit runs beside the transfer, so about twice this is what a crash can cost. */
const COMMIT_EVERY_BYTES = 32 * 1024 * 1024
const COMMIT_EVERY_MS = 8_000

export interface BoundedChunk extends Chunk {
  size: number | null
  /** The offset that the body must not pass. */
  end: number
  overflow(): AffixError
}

interface Sink {
  start: number
  writer: Writer
  runningDigest: RunningDigest | null
  commitSoFar(): Promise<void>
}

/** Moves a body into the store, committing as it goes. Returns only once no commit is under way. */
export async function pump(chunk: BoundedChunk, sink: Sink): Promise<{ offset: number; cut: unknown }> {
  let offset = sink.start
  let marked = { offset, at: performance.now() }
  let committing: Promise<void> | null = null
  let settled = true
  try {
    for await (const data of chunk.body) {
      if (offset + data.length > chunk.end) throw chunk.overflow()
      if (data.length > 0) {
        offset += data.length
        sink.runningDigest?.update(data)
        chunk.check?.update(data)
        await sink.writer.write(data)
      }
      // Awaiting a commit that has ended costs nothing, and brings out its failure.
      if (committing && settled) await committing
      const uncommitted = offset - marked.offset
      const isDue = uncommitted >= COMMIT_EVERY_BYTES || performance.now() - marked.at >= COMMIT_EVERY_MS
      // The last byte is never committed early: the body may yet turn out too long.
      if (chunk.check || uncommitted === 0 || !isDue || offset === chunk.size) continue
      await committing
      marked = { offset, at: performance.now() }
      settled = false
      committing = sink.commitSoFar().finally(() => {
        settled = true
      })
      committing.catch(() => {})
    }
    return { offset, cut: null }
  } catch (error) {
    if (chunk.check || !(error instanceof BodyCut)) throw error
    return { offset, cut: error }
  } finally {
    await committing
  }
}
