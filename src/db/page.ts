export interface PageRequest {
  limit: number
  /** The position of the last row of the page before. */
  cursor: number | null
}

export interface Page<T> {
  items: T[]
  nextCursor: string | null
}

/** Takes rows fetched with `limit + 1`: the spare row only tells that there is a next page. */
export function toPage<Row, Item>(
  rows: Row[],
  limit: number,
  position: (row: Row) => number,
  present: (row: Row) => Item,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined
  return { items: rows.slice(0, limit).map(present), nextCursor: last ? String(position(last)) : null }
}
