import type { Db, UploadRow } from '../db/tables.js'
import type { Store, StoredItem } from '../storage/store.js'
import { storedFile } from '../storage/stored-file.js'
import { findUploads } from '../uploads/list.js'

const PAGE = 500

export interface Orphan {
  item: StoredItem
  detail: string
}

/** Finds what is stored although no upload accounts for it. */
export async function* findOrphans(db: Db, store: Store): AsyncGenerator<Orphan> {
  const suspects = new Map<string, Orphan>()
  for await (const items of inPages(store.inventory())) {
    const ids = items.flatMap((item) => item.uploadId ?? [])
    const uploads = new Map((ids.length > 0 ? await findUploads(db, ids) : []).map((row) => [row.id, row]))
    for (const item of items) {
      const detail = whyOrphaned(store, item, uploads.get(item.uploadId ?? ''))
      if (detail) suspects.set(item.location, { item, detail })
    }
  }
  if (suspects.size === 0) return
  // A server may have removed an item between the listing and the look at its row.
  for await (const { location } of store.inventory()) {
    const orphan = suspects.get(location)
    if (orphan) yield orphan
  }
}

function whyOrphaned(store: Store, item: StoredItem, upload: UploadRow | undefined): string | null {
  if (item.uploadId === null) return 'Affix gives no such name.'
  if (!upload) return 'The database has no such upload.'
  if (upload.store !== store.name) return `Its upload is in the store "${upload.store}".`
  if (upload.bytes === 'freed') return 'Its upload has been freed.'
  // Unfinished uploads and bytes that are marked for removal are the sweep's business.
  if (upload.state !== 'verified' || upload.bytes !== 'kept') return null
  return store.placesOf(storedFile(store, upload)).includes(item.location)
    ? null
    : "It is no part of its upload's file."
}

async function* inPages<T>(items: AsyncIterable<T>): AsyncGenerator<T[]> {
  const page: T[] = []
  for await (const item of items) {
    if (page.push(item) === PAGE) yield page.splice(0)
  }
  yield page
}
