import { createCipheriv, createHash } from 'node:crypto'

export type Random = ReturnType<typeof seeded>

/** The same seed gives the same draws. */
export function seeded(seed: string) {
  const key = createHash('sha256').update(seed).digest()
  const stream = createCipheriv('aes-256-ctr', key, Buffer.alloc(16))
  const bytes = (length: number) => stream.update(Buffer.alloc(length))
  const fraction = () => bytes(4).readUInt32BE() / 2 ** 32
  const between = (least: number, most: number) => least + Math.floor(fraction() * (most - least + 1))
  return {
    bytes,
    between,
    chance: (odds: number) => fraction() < odds,
    pick: <T>(items: readonly T[]) => items[between(0, items.length - 1)] as T,
    shuffle: <T>(items: readonly T[]) =>
      items
        .map((item) => ({ item, rank: fraction() }))
        .sort((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
  }
}
