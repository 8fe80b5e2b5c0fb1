import { randomUUID } from 'node:crypto'
import type { UpdateObject } from 'kysely'
import type { Db, Tables, UploadRow } from '../../db/tables.js'
import { AffixError } from '../../errors.js'

export type UploadChanges = UpdateObject<Tables, 'affix.uploads'>

export const UNLOCK = { lock_holder: null, lock_token: null } as const

/** The right to change one upload. It lasts while the row carries `token`. */
export class Lock {
  readonly id: string
  readonly token: string = randomUUID()
  /** The row as last committed. Set once the lock is taken. */
  upload!: UploadRow
  /** True once bytes were stored under this lock, which shows that the store still has the upload. */
  hasStored = false
  /** Resolves once this process has let go. */
  readonly released: Promise<void>
  readonly markReleased: () => void
  #request: AffixError | null = null
  #listener: ((reason: AffixError) => void) | null = null

  constructor(id: string) {
    this.id = id
    let resolve = (): void => {}
    this.released = new Promise((done) => {
      resolve = done
    })
    this.markReleased = resolve
  }

  /** Asks the holder to let go. It decides when, and answers its own client with `reason`. */
  askToLetGo(reason: AffixError): void {
    this.#request = reason
    this.#listener?.(reason)
  }

  whenAsked(listener: ((reason: AffixError) => void) | null): void {
    this.#listener = listener
    if (this.#request) listener?.(this.#request)
  }

  /** Updates the upload's row. It changes nothing, and throws, if the lock has passed to someone else. */
  async update(db: Db, changes: UploadChanges): Promise<UploadRow> {
    const update = db.updateTable('affix.uploads').set(changes).where('id', '=', this.id)
    const row = await update.where('lock_token', '=', this.token).returningAll().executeTakeFirst()
    if (!row) throw lockLost()
    return row
  }

  /** Calls `update` and keeps the new row. Use it outside transactions, where no rollback can undo the change. */
  async save(db: Db, changes: UploadChanges): Promise<void> {
    this.upload = await this.update(db, changes)
  }
}

export function lockLost(): AffixError {
  return new AffixError(
    'upload_locked',
    'Another request took over the upload. Ask for its offset and go on from there.',
    {
      headers: { 'Retry-After': '1' },
    },
  )
}
