import { AffixError, hasCode } from '../../errors.js'
import type { Ledger } from '../store.js'
import type { Bucket, Multipart } from './bucket.js'
import { LAST_PART_NUMBER, type Layout } from './layout.js'

/** A write that the fence refused did not land. After any other failure nobody knows. */
export function wasFenced(error: unknown): boolean {
  return hasCode(error, 'upload_locked')
}

/**
 * A lock holder's claims on places in S3. S3 has no fence of its own: a request from a paused holder, or one
 * that timed out, can land at any later time. So a part number is recorded in Postgres before it is used,
 * and no later holder gets it for other bytes.
 */
export class Claims {
  /** Numbers from here up hold nothing committed, and no request for them is in doubt. */
  private firstReturnable: number
  /** False once a write to Postgres has failed: `layout` may then be behind the row. */
  private certain = true

  constructor(
    private readonly bucket: Bucket,
    private readonly ledger: Ledger,
    private readonly uploadId: string,
    /** As it stands in the row. */
    public layout: Layout,
  ) {
    this.firstReturnable = layout.nextPart
  }

  async record(layout: Layout, write = (): Promise<void> => this.ledger.note(layout)): Promise<void> {
    this.certain = false
    await write()
    this.certain = true
    this.layout = layout
  }

  async claimPart(): Promise<{ multipart: Multipart; number: number }> {
    const number = nextPartOf(this.layout)
    return { multipart: await this.recordWithMultipart(number + 1), number }
  }

  /** With every byte committed, all who send the last part send the same bytes, and can share its number. */
  async lastPart(): Promise<{ multipart: Multipart; number: number }> {
    const number = nextPartOf(this.layout)
    const { multipartId: id } = this.layout
    return { multipart: id ? { name: this.uploadId, id } : await this.recordWithMultipart(number), number }
  }

  /** The number is committed, or a request for it may still land. */
  keep(number: number): void {
    this.firstReturnable = Math.max(this.firstReturnable, number + 1)
  }

  /** Call with no request under way. Without this, a large chunk refused again and again would use up the numbers. */
  async returnUnused(): Promise<void> {
    if (!this.certain || this.firstReturnable >= this.layout.nextPart) return
    await this.record({ ...this.layout, nextPart: this.firstReturnable })
  }

  private async recordWithMultipart(nextPart: number): Promise<Multipart> {
    const known = this.layout.multipartId
    const multipart = { name: this.uploadId, id: known ?? (await this.bucket.startMultipart(this.uploadId)) }
    try {
      await this.record({ ...this.layout, multipartId: multipart.id, nextPart })
    } catch (error) {
      if (!known && wasFenced(error)) await this.bucket.abort(multipart).catch(() => {})
      throw error
    }
    return multipart
  }
}

function nextPartOf(layout: Layout): number {
  if (layout.nextPart <= LAST_PART_NUMBER) return layout.nextPart
  throw new AffixError(
    'limit_exceeded',
    'The upload has used all 10,000 part numbers of S3. Start a new one.',
  )
}
