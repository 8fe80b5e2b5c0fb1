import type { Platform, Source } from './platform.js'

const STEP = 2 * 1024 * 1024
const known = new WeakMap<Source, Uint8Array>()

/** The whole file's SHA-256, in flat memory. */
export async function digestOf(
  platform: Platform,
  source: Source,
  signal: AbortSignal | undefined,
  onProgress?: (bytes: number) => void,
): Promise<Uint8Array> {
  const earlier = known.get(source)
  if (earlier) return earlier
  const hash = platform.createSha256()
  for (let start = 0; start < source.size; start += STEP) {
    signal?.throwIfAborted()
    const end = Math.min(start + STEP, source.size)
    hash.update(await source.read(start, end))
    onProgress?.(end)
  }
  const digest = hash.digest()
  known.set(source, digest)
  return digest
}

/** A key for the client's saved state (`Memory`) that is safe as a file's name, and gives nothing away. */
export function keyOf(platform: Platform, kind: string, ...parts: string[]): string {
  const hash = platform.createSha256()
  hash.update(new TextEncoder().encode(JSON.stringify(parts)))
  return `${kind}-${toHex(hash.digest())}`
}

export function toHex(digest: Uint8Array): string {
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, '0')).join('')
}

export function toBase64(digest: Uint8Array): string {
  return btoa(String.fromCharCode(...digest))
}
