import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import { type Call, callerOf } from '../http/call.js'
import type { UploadContext } from '../uploads/context.js'
import { terminate } from '../uploads/ending/end-upload.js'
import { expireIfLate } from '../uploads/ending/expire-idle.js'
import { checkResumable } from '../uploads/ending/reject-lost-bytes.js'
import type { Caller } from '../uploads/limits.js'
import { checkStillAttached } from '../uploads/linking/own-attachment.js'
import { type Lock, UNLOCK } from '../uploads/locking/held-lock.js'
import { append } from '../uploads/receiving/append.js'
import type { Chunk } from '../uploads/receiving/chunk.js'
import { advance, wakeFinals } from '../uploads/receiving/concatenate.js'
import { createLocked, createUpload, type NewUpload } from '../uploads/receiving/create.js'
import { isPartial, isUnfinished } from '../uploads/upload.js'
import { checkOpen } from './open.js'

/** What one tus request does to its upload. @tus/server decides which of these steps run, and in what order. */
export class Exchange {
  readonly id: string
  readonly #context: UploadContext
  readonly #caller: Caller
  lock: Lock | null = null
  /** The row as read with no lock, if it was. */
  seen: UploadRow | null = null
  /** Set on a creation. */
  draft: NewUpload | null = null
  /** Set on a request that carries bytes. */
  chunk: Chunk | null = null

  constructor(call: Call, id: string) {
    this.id = id
    this.#context = call.services
    this.#caller = callerOf(call)
  }

  get upload(): UploadRow | null {
    return this.lock?.upload ?? this.seen
  }

  get needsLock(): boolean {
    return this.draft === null && (this.seen === null || isUnfinished(this.seen))
  }

  async takeLock(): Promise<Lock> {
    this.lock ??= await this.#context.locks.take(this.id)
    return this.lock
  }

  async release(): Promise<void> {
    if (this.lock) await this.#context.locks.release(this.lock)
  }

  async create(): Promise<void> {
    const draft = { ...(this.draft as NewUpload), id: this.id }
    if (this.chunk || draft.size === 0) this.lock = await createLocked(this.#context, draft, this.#caller)
    else this.seen = await createUpload(this.#context, draft, this.#caller)
  }

  /** The upload as a client may be told of it: one that has all its bytes is finished first. */
  async current(): Promise<UploadRow> {
    const upload = checkOpen(this.upload as UploadRow)
    await checkStillAttached(this.#context.db, upload)
    if (this.chunk && upload.partial_ids !== null) {
      throw new AffixError('final_upload', 'A final upload is made of its partials. Send the bytes to those.')
    }
    if (this.lock) {
      await expireIfLate(this.#context, this.lock)
      // A request with bytes finds out by writing them.
      if (!this.chunk) await checkResumable(this.#context, this.lock, this.#caller.cause)
      await advance(this.#context, this.lock, this.#caller)
    }
    return checkOpen(this.upload as UploadRow)
  }

  async append(): Promise<number> {
    const lock = await this.takeLock()
    await append(this.#context, lock, this.chunk as Chunk, this.#caller)
    return lock.upload.committed
  }

  async finish(): Promise<void> {
    const lock = await this.takeLock()
    await advance(this.#context, lock, this.#caller)
    if (isPartial(lock.upload)) this.#context.tasks.start('join partials', wakeFinals(this.#context, this.id))
  }

  /** Ends the URL. An attached file stays: Uppy sends DELETE when a stored file is only cleared from its list. */
  async terminate(): Promise<void> {
    const lock = await this.takeLock()
    checkOpen(lock.upload)
    // A batch's file is as good as attached; it goes with its batch.
    const isKept = lock.upload.batch_id !== null && !isUnfinished(lock.upload)
    if (isKept || !(await terminate(this.#context, lock, this.#caller.cause))) {
      await lock.save(this.#context.db, { tus_ended: true, ...UNLOCK })
    }
  }
}
