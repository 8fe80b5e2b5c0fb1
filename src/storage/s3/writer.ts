import { AffixError } from '../../errors.js'
import { recycle } from '../recycle.js'
import type { Checkpoint, Ledger, Part, StoredFile, Writer } from '../store.js'
import { Claims, wasLockLost } from './claims.js'
import { rethrowAsStoreError } from './failures.js'
import { layoutOf, MAX_PARTS, newPieceName, type Piece, piecesToKeep, sizeOf } from './layout.js'
import { md5OfAll, type Spool } from './spool.js'
import type { Transfers } from './transfers.js'

type Commit = (checkpoint: Checkpoint) => Promise<void>

const PARTS_IN_FLIGHT = 2

/**
 * Cuts a request's bytes into parts. What is left over at a flush is stored as an object of its own, a piece, so a
 * small chunk costs one PUT. Pieces are read back once, when their part is full, and removed only after the commit that
 * replaces them.
 */
export class S3Writer implements Writer {
  private readonly claims: Claims
  private readonly partSize: number
  private readonly parked: Record<number, Piece>
  private offset: number
  /** The part being filled is `tail`, then `spool`. */
  private tail: Piece[]
  private spool: Spool | null = null
  /** Parts begun since the last checkpoint. Null stands for one that waits in a piece, as it was not safe to send. */
  private sending: Promise<Part | null>[] = []
  /** Pieces that were sent and are surely not committed. They are removed when the writer closes. */
  private litter: string[] = []
  /** Writes and flushes run in turn. After one fails, all later ones fail the same way. */
  private turn: Promise<void> = Promise.resolve()
  /** True while nothing of this upload has been sent to S3 yet, by anyone. */
  private untouched: boolean

  constructor(
    private readonly transfers: Transfers,
    private readonly file: StoredFile,
    ledger: Ledger,
    partSize: number,
    private readonly mayDiscard: boolean,
  ) {
    const layout = layoutOf(file) ?? { partSize, multipartId: null, claims: {}, parked: {}, tail: [] }
    this.claims = new Claims(transfers.bucket, ledger, file.id, layout)
    this.partSize = layout.partSize
    this.parked = { ...layout.parked }
    this.offset = file.offset
    this.tail = layout.tail
    this.untouched = file.storeState === null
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
    const { bucket } = this.transfers
    await Promise.allSettled([this.spool?.discard(), this.claims.dropSettled(), bucket.remove(this.litter)])
  }

  private room(): number {
    return this.partSize - sizeOf(this.tail) - (this.spool?.size ?? 0)
  }

  private async append(chunk: Buffer): Promise<void> {
    if (this.offset + chunk.length > this.partSize * MAX_PARTS) {
      throw new AffixError(
        'file_too_large',
        'The file has outgrown its 10,000 parts. Send it with its length.',
      )
    }
    for (let at = 0; at < chunk.length; ) {
      // A full part waits for one more byte, because it may turn out to be the whole file.
      if (this.spool && this.room() === 0) await this.beginPart(this.spool)
      const slice = chunk.subarray(at, at + this.room())
      this.spool ??= await this.transfers.openSpool()
      await this.spool.append(slice)
      at += slice.length
      this.offset += slice.length
    }
    recycle([chunk])
  }

  /** Resolves once the part is on its way, so that the next one fills meanwhile. */
  private async beginPart(spool: Spool): Promise<void> {
    await this.sending.at(-PARTS_IN_FLIGHT)
    const number = Math.ceil(this.offset / this.partSize)
    const part = this.transfers
      .withPieces(this.tail, (pieces) => this.sendPart(number, [...pieces, spool]))
      .finally(() => spool.discard())
    // A failure is met by a later part or the next flush.
    part.catch(() => {})
    this.sending.push(part)
    this.untouched = false
    this.tail = []
    this.spool = null
  }

  private async sendPart(number: number, spools: Spool[]): Promise<Part | null> {
    const md5 = await md5OfAll(spools)
    // A part cannot be taken back, and if these bytes are dropped the file may end before it.
    const mayBeSurplus =
      this.mayDiscard && this.file.size === null && (number - 1) * this.partSize >= this.file.offset
    const multipart = mayBeSurplus ? null : await this.claims.claim(number, md5)
    if (!multipart) {
      this.parked[number] = await this.sendPiece(spools, md5)
      return null
    }
    const { part, retried } = await this.transfers.bucket.putPart(multipart, number, spools, md5)
    if (!retried) this.claims.settle(number)
    return part
  }

  private async sendPiece(spools: Spool[], md5: string): Promise<Piece> {
    const name = newPieceName(this.file.id)
    this.litter.push(name)
    await this.transfers.bucket.put(name, spools, md5)
    return { name, size: sizeOf(spools), md5 }
  }

  /** Stores the spool as a piece, merged with all pieces but the first `keep`. */
  private async extendTail(spool: Spool, keep: number): Promise<void> {
    const piece = await this.transfers.withPieces(this.tail.slice(keep), async (pieces) => {
      // A row with no state must mean that S3 holds nothing, or `tidy` (no leftovers to look for) could hide a crashed
      // writer's piece. The state is noted within the slot, so that a burst of new uploads does not swamp the pool of
      // connections.
      if (this.untouched) await this.claims.note()
      return this.sendPiece([...pieces, spool], await md5OfAll([...pieces, spool]))
    })
    this.untouched = false
    this.tail = [...this.tail.slice(0, keep), piece]
    this.spool = null
    if (piece.size === spool.size && this.offset !== this.file.size)
      this.transfers.cache.keep(piece.name, spool)
    else await spool.discard()
  }

  private async sendRest(): Promise<Part[]> {
    const { spool } = this
    const last = this.offset === this.file.size
    if (spool) {
      if (last && this.offset <= this.partSize) await this.extendTail(spool, 0)
      else if (last || this.room() === 0) await this.beginPart(spool)
      else await this.extendTail(spool, piecesToKeep(this.tail, spool.size))
    }
    return (await Promise.all(this.sending)).filter((part) => part !== null)
  }

  private async checkpoint(commit: Commit): Promise<void> {
    const { offset } = this
    if (!this.spool && this.untouched) return commit({ offset, storeState: null, parts: [] })
    const tidy = this.untouched && offset === this.file.size
    const parts = await this.sendRest().catch(rethrowAsStoreError)
    const replaced = this.claims.layout.tail.filter((piece) => !this.tail.includes(piece))
    const change = { tail: this.tail, parked: { ...this.parked }, ...(tidy && { tidy }) }
    try {
      await this.claims.commit(change, parts, (storeState) => commit({ offset, storeState, parts }))
    } catch (error) {
      if (!wasLockLost(error)) this.litter = []
      throw error
    }
    this.litter = []
    this.sending = []
    // After the last byte, sealing removes the replaced pieces along with any other leftover.
    if (offset !== this.file.size) this.transfers.removeLater(replaced)
  }
}
