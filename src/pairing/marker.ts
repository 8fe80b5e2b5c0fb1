import { z } from 'zod'
import type { Store } from '../storage/store.js'
import type { StoreRow } from './rows.js'

/** This is a stored format: add to it, never rename. The migration of `affix.stores` explains the members. */
const Marker = z.object({
  storeId: z.guid(),
  term: z.guid(),
  adoptedAt: z.iso.datetime(),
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
  const { store_id: storeId, term, adopted_at: adoptedAt, generation, token, moved_at: movedAt } = row
  const marker = { storeId, term, adoptedAt, generation, token, movedAt }
  await store.writeNote('.affix-marker', JSON.stringify(marker))
}
