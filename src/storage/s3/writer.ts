import type { Checkpoint, Ledger, Part, StoredFile, Writer } from '../store.js'
import { Claims, wasFenced } from './claims.js'
import { rethrowAsStoreError } from './failures.js'
import { type Layout, layoutOf, newPieceName, type Piece, piecesToKeep, sizeOf } from './layout.js'
import type { Spool } from './spool.js'
import type { Transfers } from './transfers.js'

type Commit = (checkpoint: Checkpoint) => Promise<void>

const PARTS_IN_FLIGHT = 2

/**
 * Cuts a request's bytes into parts. What is left over at a flush becomes one more piece of the tail, so a
 * small chunk costs one PUT. Pieces are read back once, when their part is full, and removed only after the
 * commit that replaces them.
 */
export class S3Writer implements Writer {
  private readonly claims: Claims
  private offset: number
  /** The part being filled is `tail`, then `spool`. */
  private tail: Piece[]
  private spool: Spool | null = null
  /** Parts begun since the last checkpoint. */
  private sending: Promise<Part>[] = []
  /** A piece that was sent and is surely not committed. */
  private litter: string | null = null
  /** Writes and flushes run in turn. After one fails, all later ones fail the same way. */
  private turn: Promise<void> = Promise.resolve()
  /** Nothing of this upload has been sent to S3 yet, by anyone. */
  private untouched: boolean

  constructor(
    private readonly transfers: Transfers,
    private readonly file: StoredFile,
    ledger: Ledger,
    partSize: number,
  ) {
    const layout = layoutOf(file) ?? { partSize, multipartId: null, nextPart: 1, tail: [] }
    this.claims = new Claims(transfers.bucket, ledger, file.id, layout)
    this.untouched = file.storeState === null
    this.offset = file.offset
    this.tail = layout.tail
  }

  write(chunk: Buffer): Promise<void> {
    this.turn = this.turn.then(() => this.append(chunk).catch(rethrowAsStoreError))
    return this.turn
  }

  flush(commit: Commit): Promise<void> {
    this.turn = this.turn.then(() => this.checkpoint(commit))
    return this.turn
  }

  async close(): Promise<void> {
    await this.turn.catch(() => {})
    await Promise.allSettled(this.sending)
    await Promise.allSettled([
      this.spool?.discard(),
      this.claims.returnUnused(),
      this.litter && this.transfers.bucket.remove([this.litter]),
    ])
  }

  private room(): number {
    return this.claims.layout.partSize - sizeOf(this.tail) - (this.spool?.size ?? 0)
  }

  private async append(chunk: Buffer): Promise<void> {
    for (let at = 0; at < chunk.length; ) {
      // A full part waits for one more byte, because it may turn out to be the whole file.
      if (this.spool && this.room() === 0) await this.sendPart(this.spool)
      const slice = chunk.subarray(at, at + this.room())
      this.spool ??= await this.transfers.openSpool()
      await this.spool.append(slice)
      at += slice.length
      this.offset += slice.length
    }
  }

  /** Resolves once the part is on its way, so that the next one fills meanwhile. */
  private async sendPart(spool: Spool): Promise<void> {
    await this.sending.at(-PARTS_IN_FLIGHT)
    const { multipart, number } = await this.claims.claimPart()
    const part = this.transfers
      .withPieces(this.tail, (pieces) =>
        this.transfers.bucket.putPart(multipart, number, [...pieces, spool], () => this.claims.keep(number)),
      )
      .finally(() => spool.discard())
    // A failure is met by the next part or the next flush.
    part.catch(() => {})
    this.sending.push(part)
    this.untouched = false
    this.tail = []
    this.spool = null
  }

  /** Stores the spool as a piece, which takes the place of all pieces but the first `keep`. */
  private async sendPiece(spool: Spool, keep: number): Promise<void> {
    // A row with no state must mean that S3 holds nothing, or `tidy` could hide a crashed writer's piece.
    if (this.untouched) await this.claims.record(this.claims.layout)
    this.untouched = false
    const name = newPieceName(this.file.id)
    const merged = this.tail.slice(keep)
    this.litter = name
    const md5 = await this.transfers.withPieces(merged, (pieces) =>
      this.transfers.bucket.put(name, [...pieces, spool]),
    )
    this.tail = [...this.tail.slice(0, keep), { name, size: sizeOf(merged) + spool.size, md5 }]
    this.spool = null
    if (merged.length === 0 && this.offset !== this.file.size) this.transfers.cache.keep(name, spool)
    else await spool.discard()
  }

  private async sendRest(): Promise<Part[]> {
    const { spool } = this
    const last = this.offset === this.file.size
    if (spool) {
      if (last && this.offset <= this.claims.layout.partSize) await this.sendPiece(spool, 0)
      else if (last || this.room() === 0) await this.sendPart(spool)
      else await this.sendPiece(spool, piecesToKeep(this.tail, spool.size))
    }
    return Promise.all(this.sending)
  }

  private async checkpoint(commit: Commit): Promise<void> {
    if (!this.spool && this.untouched) return commit({ offset: this.offset, storeState: null, parts: [] })
    const tidy = this.untouched && this.offset === this.file.size
    const parts = await this.sendRest().catch(rethrowAsStoreError)
    const before = this.claims.layout
    const layout: Layout = { ...before, tail: this.tail, ...(tidy && parts.length === 0 && { tidy }) }
    try {
      await this.claims.record(layout, () => commit({ offset: this.offset, storeState: layout, parts }))
    } catch (error) {
      if (!wasFenced(error)) this.litter = null
      throw error
    }
    this.litter = null
    this.sending = []
    for (const part of parts) this.claims.keep(part.number)
    // After the last byte, sealing clears them along with any litter.
    if (this.offset === this.file.size) return
    this.transfers.removeLater(before.tail.filter((piece) => !layout.tail.includes(piece)))
  }
}
