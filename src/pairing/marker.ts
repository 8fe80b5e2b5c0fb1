import { z } from 'zod'
import type { Store } from '../storage/store.js'
import type { StoreRow } from './rows.js'

/** This is a stored format: add to it, never rename. The migration of `affix.stores` explains the members. */
const Marker = z.object({
  storeId: z.guid(),
  term: z.guid(),
  generation: z.int(),
  token: z.guid(),
  movedAt: z.iso.datetime(),
})

export type Marker = z.infer<typeof Marker>

/** A marker that cannot be understood counts as none. */
export function parseMarker(text: string | null): Marker | null {
  try {
    return Marker.parse(JSON.parse(text ?? ''))
  } catch {
    return null
  }
}

export async function readMarker(store: Store): Promise<Marker | null> {
  return parseMarker(await store.readNote('.affix-marker'))
}

export async function writeMarker(store: Store, row: StoreRow): Promise<void> {
  const { store_id: storeId, term, generation, token, moved_at: movedAt } = row
  await store.writeNote('.affix-marker', JSON.stringify({ storeId, term, generation, token, movedAt }))
}
