import type { Sample } from './sample.js'

// The layout is that of Microsoft's specification [MS-CFB].
const ENTRY_BYTES = 128
const FAT_SECTORS_IN_HEADER = 109
/** Higher numbers mark the end of a chain or a missing entry. */
const LAST_NUMBER = 0xfffffffa
const ROOT_STORAGE = 5
/** These two limits end a walk through chains that loop. */
const MOST_ENTRIES = 1024
const MOST_CHAIN_SECTORS = 16_384

/**
 * The names at the top of a compound file. Those below belong to other documents, such as a workbook inside a letter.
 * Throws if the file is damaged, or too scattered for the limits on reads.
 */
export async function* topLevelNames(sample: Sample): AsyncGenerator<string> {
  const entryAt = openDirectory(sample)
  const root = await entryAt(0)
  if (root[66] !== ROOT_STORAGE) throw new Error('The directory has no root.')
  // The entries of a storage form a tree. A set also visits what is added on the way, and each only once.
  const ids = new Set([root.readUInt32LE(76)])
  for (const id of ids) {
    if (id > LAST_NUMBER) continue
    if (ids.size > MOST_ENTRIES) throw new Error('The directory is too large.')
    const entry = await entryAt(id)
    yield entry.toString('utf16le', 0, Math.min(64, entry.readUInt16LE(64)) - 2)
    ids.add(entry.readUInt32LE(68)).add(entry.readUInt32LE(72))
  }
}

function openDirectory(sample: Sample): (id: number) => Promise<Buffer> {
  const { head } = sample
  const sectorBytes = 2 ** head.readUInt16LE(30)
  if (sectorBytes !== 512 && sectorBytes !== 4096) throw new Error('The sector size is unknown.')
  const numbersPerSector = sectorBytes / 4
  const read = (sector: number, offset: number, length: number): Promise<Buffer> =>
    sample.read((sector + 1) * sectorBytes + offset, length)
  const numberAt = async (sector: number, index: number): Promise<number> =>
    (await read(sector, index * 4, 4)).readUInt32LE()

  // The header lists the first sectors of the allocation table (FAT). A chain of further sectors lists the rest.
  const listsPerSector = numbersPerSector - 1
  const listSector = chain(head.readUInt32LE(68), (sector) => numberAt(sector, listsPerSector))
  async function fatSector(index: number): Promise<number> {
    const beyond = index - FAT_SECTORS_IN_HEADER
    if (beyond < 0) return head.readUInt32LE(76 + index * 4)
    return numberAt(await listSector(Math.floor(beyond / listsPerSector)), beyond % listsPerSector)
  }

  const directorySector = chain(head.readUInt32LE(48), async (sector) =>
    numberAt(await fatSector(Math.floor(sector / numbersPerSector)), sector % numbersPerSector),
  )
  return async (id) => {
    const offset = id * ENTRY_BYTES
    return read(await directorySector(Math.floor(offset / sectorBytes)), offset % sectorBytes, ENTRY_BYTES)
  }
}

/** Gives the sector at a position in a chain, following the chain no further than needed. */
function chain(
  first: number,
  next: (sector: number) => Promise<number>,
): (position: number) => Promise<number> {
  const sectors = [first]
  return async (position) => {
    if (position >= MOST_CHAIN_SECTORS) throw new Error('The chain is too long.')
    while (sectors.length <= position) sectors.push(await next(sectors.at(-1) as number))
    return sectors[position] as number
  }
}
