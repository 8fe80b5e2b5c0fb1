import { createHash, randomBytes, randomUUID } from 'node:crypto'

// The length is prime, so a chunk stored in the wrong place never meets the same bytes there.
const NOISE = randomBytes(4_194_319)
const ENTITY_TYPES = ['invoice', 'case', 'asset']
const FILES_PER_ENTITY = 3

export interface BenchFile {
  name: string
  size: number
  entityType: string
  entityId: string
  /** Its first bytes, which no other file has. The rest is shared noise. */
  head: Buffer
  sha256: string
}

let made = 0

/** Distinct files, three to an entity, with their digests worked out before any clock starts. */
export function makeFiles(count: number, size: number): BenchFile[] {
  return Array.from({ length: count }, () => {
    const entity = Math.floor(made++ / FILES_PER_ENTITY)
    const head = Buffer.from(`%PDF-1.7\n%${randomUUID()}\n`)
    const hash = createHash('sha256')
    for (const piece of bytesOf({ head }, 0, size)) hash.update(piece)
    const entityType = ENTITY_TYPES[entity % ENTITY_TYPES.length] as string
    return {
      name: `file-${made}.pdf`,
      size,
      entityType,
      entityId: `${entity}`,
      head,
      sha256: hash.digest('hex'),
    }
  })
}

/** Views of prepared buffers, so that sending copies and allocates nothing. */
export function* bytesOf({ head }: Pick<BenchFile, 'head'>, start: number, end: number): Generator<Buffer> {
  for (let at = start; at < end; ) {
    const rest = at < head.length ? head.subarray(at) : NOISE.subarray(at % NOISE.length)
    const piece = rest.subarray(0, end - at)
    at += piece.length
    yield piece
  }
}

export async function checkBytes(
  holder: string,
  file: BenchFile,
  bytes: AsyncIterable<Buffer>,
): Promise<void> {
  const hash = createHash('sha256')
  for await (const piece of bytes) hash.update(piece)
  const found = hash.digest('hex')
  if (found !== file.sha256)
    throw new Error(`${holder} has the wrong bytes for ${file.name}: SHA-256 ${found}, not ${file.sha256}.`)
}
