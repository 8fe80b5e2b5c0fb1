import type { Source } from '../../client/platform.js'

/** Reads a file, or a range of it, in pieces of one size. */
export async function* piecesOf(
  file: Source,
  { start = 0, end = file.size, pieceBytes = 64 * 1024 } = {},
): AsyncGenerator<Uint8Array> {
  for (let at = start; at < end; at += pieceBytes) yield await file.read(at, Math.min(at + pieceBytes, end))
}
