import { DataStore, Upload } from '@tus/server'
import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import { type Call, callerOf, type Reply } from '../http/call.js'
import { pathId, uploadFor } from '../http/lookup.js'
import { parseUuid } from '../input/entity.js'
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
import { isPartial, isUnfinished, noSuchUpload } from '../uploads/upload.js'
import { checkOpen } from './check-open.js'
import { EXTENSIONS } from './headers.js'

/** Runs a request to an upload's own URL: checks the caller's rights first, and lets go of the lock last. */
export async function withTusRequest(call: Call, work: (tus: TusRequest) => Promise<Reply>): Promise<Reply> {
  const id = parseUuid(pathId(call))
  if (id === null) throw noSuchUpload(pathId(call))
  const tus = new TusRequest(call, id)
  // Rights come before the lock, which interrupts its holder. A key has them all, so its PATCH saves the read.
  if (!call.principal.admin || call.method !== 'PATCH') tus.seen = checkOpen(await uploadFor(call, 'change'))
  try {
    return await work(tus)
  } finally {
    await tus.release()
  }
}

/**
 * One tus request, as the DataStore of @tus/server. The library decides which of these steps run, and in what order.
 * Each acts through src/uploads/ on the one upload that the caller was authorised for.
 */
export class TusRequest extends DataStore {
  override extensions = EXTENSIONS
  readonly call: Call
  readonly id: string
  readonly #context: UploadContext
  readonly #caller: Caller
  lock: Lock | null = null
  /** The upload's row, if it was read or inserted with no lock. */
  seen: UploadRow | null = null
  /** The upload to create. Only a POST has one. */
  draft: NewUpload | null = null
  /** The bytes that the request carries, if any. */
  chunk: Chunk | null = null

  constructor(call: Call, id: string) {
    super()
    this.call = call
    this.id = id
    this.#context = call.services
    this.#caller = callerOf(call)
  }

  /** False until the upload's row has been read, locked or inserted. */
  get hasUpload(): boolean {
    return this.lock !== null || this.seen !== null
  }

  get upload(): UploadRow {
    const upload = this.lock?.upload ?? this.seen
    if (!upload) throw new Error(`The row of upload ${this.id} has not been read`)
    return upload
  }

  /** A new upload is inserted already locked, and one that has its outcome can be read with no lock. */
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

  override async create(upload: Upload): Promise<Upload> {
    const draft = { ...(this.draft as NewUpload), id: this.id }
    if (this.chunk || draft.size === 0) this.lock = await createLocked(this.#context, draft, this.#caller)
    else this.seen = await createUpload(this.#context, draft, this.#caller)
    return upload
  }

  /** Gives the upload as a client may be told of it: one that has all its bytes is finished first. */
  override async getUpload(): Promise<Upload> {
    await checkStillAttached(this.#context.db, checkOpen(this.upload))
    if (this.chunk && this.upload.partial_ids !== null) {
      throw new AffixError('final_upload', 'A final upload is made of its partials. Send the bytes to those.')
    }
    if (this.lock) {
      await expireIfLate(this.#context, this.lock)
      // A request with bytes finds out by writing them.
      if (!this.chunk) await checkResumable(this.#context, this.lock, this.#caller.cause)
      await advance(this.#context, this.lock, this.#caller)
    }
    const { size, committed } = checkOpen(this.upload)
    // The library's expiry counts from this date, and stays off.
    return new Upload({ id: this.id, size: size ?? undefined, offset: committed, creation_date: '' })
  }

  /** `append` commits the length with the bytes that follow, so that a refused chunk leaves it undeclared. */
  override async declareUploadLength(): Promise<void> {}

  /** Stores the chunk, whose bytes come straight from Node's request, and gives the new offset. */
  override async write(): Promise<number> {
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
  override async remove(): Promise<void> {
    const lock = await this.takeLock()
    checkOpen(lock.upload)
    // A batch's file is as good as attached; it goes with its batch.
    const isKept = lock.upload.batch_id !== null && !isUnfinished(lock.upload)
    if (isKept || !(await terminate(this.#context, lock, this.#caller.cause))) {
      await lock.save(this.#context.db, { tus_ended: true, ...UNLOCK })
    }
  }
}
