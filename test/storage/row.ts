import { randomUUID } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { AffixError } from '../../src/errors.js'
import type { Checkpoint, Ledger, Part, Store, StoredFile, StoreState } from '../../src/storage/store.js'

/** An upload's row and its lock, so that a test can drive a store as the core does and choose each interleaving. */
export class Row {
  readonly id = randomUUID()
  offset = 0
  epoch = 0
  storeState: StoreState = null
  parts: Part[] = []
  private holder: symbol | null = null

  constructor(public size: number | null) {}

  get file(): StoredFile {
    const { id, offset, size, epoch } = this
    return { id, offset, size, epoch, storeState: throughJson(this.storeState) }
  }

  /** Takes the lock, from its holder if it has one. */
  lock() {
    if (this.holder) this.epoch++
    const token = Symbol()
    this.holder = token
    const fence = () => {
      if (this.holder !== token) throw new AffixError('upload_locked', 'The lock was taken.')
    }
    const ledger: Ledger = {
      note: async (state) => {
        fence()
        this.storeState = throughJson(state)
      },
      parts: async () => [...this.parts],
    }
    const commit = async (checkpoint: Checkpoint) => {
      await ledger.note(checkpoint.storeState)
      this.offset = checkpoint.offset
      this.parts.push(...checkpoint.parts)
    }
    const release = () => {
      if (this.holder === token) this.holder = null
    }
    return { ledger, commit, release }
  }

  /** Begins a request. Left open, it is a holder that crashed or is paused. */
  async open(store: Store, mayDiscard = false) {
    const { ledger, commit, release } = this.lock()
    const writer = await store.openWriter(this.file, ledger, { mayDiscard })
    return {
      writer,
      commit,
      async write(bytes: Buffer) {
        // An odd step, so that writes straddle the ends of parts.
        for (let at = 0; at < bytes.length; at += 300_007)
          await writer.write(bytes.subarray(at, at + 300_007))
      },
      flush: () => writer.flush(commit),
      async close() {
        await writer.close()
        release()
      },
    }
  }

  /** One whole request. Without `flush` it is a chunk whose checksum was wrong. */
  async send(store: Store, bytes: Buffer, { flush = true, checked = !flush } = {}) {
    const request = await this.open(store, checked)
    try {
      await request.write(bytes)
      if (flush) await request.flush()
    } finally {
      await request.close()
    }
  }

  /** Sends the rest of `bytes` from the committed offset, taking the stores in turn. */
  async sendRest(stores: Store | Store[], bytes: Buffer, chunkSize = bytes.length) {
    const turns = [stores].flat()
    for (let turn = 0; this.offset < bytes.length; turn++) {
      const from = this.offset
      await this.send(turns[turn % turns.length] as Store, bytes.subarray(from, from + chunkSize))
      if (this.offset !== Math.min(from + chunkSize, bytes.length)) throw new Error('A flush left bytes out')
    }
  }

  async seal(store: Store) {
    const { ledger, release } = this.lock()
    await store.seal(this.file, ledger).finally(release)
  }

  async read(store: Store, start = 0, end = this.offset) {
    return buffer(await store.readBytes(this.file, { start, end }))
  }

  async items(store: Store) {
    const locations: string[] = []
    for await (const item of store.inventory()) if (item.uploadId === this.id) locations.push(item.location)
    return locations
  }
}

function throughJson(state: StoreState): StoreState {
  return JSON.parse(JSON.stringify(state))
}
