import { constants, inflateRawSync } from 'node:zlib'
import { decodeText } from './encodings.js'
import type { Sample } from './sample.js'

// The layout is that of PKWARE's APPNOTE.TXT.
const END_RECORD = Buffer.from('504b0506', 'hex')
const ZIP64_LOCATOR = '504b0607'
const DIRECTORY_ENTRY = Buffer.from('504b0102', 'hex')
const IN_ZIP64 = 0xffffffff
/** The end record, its longest comment, and the zip64 locator before it. */
const TAIL_BYTES = 22 + 0xffff + 20
/** A larger directory is read at both ends, where writers put the entries that describe a package. */
const WINDOW_BYTES = 1024 * 1024
const MOST_PACKED_BYTES = 256 * 1024
const MOST_UNPACKED_BYTES = 2 * 1024 * 1024

/** The record of each entry in the central directory, by its name in lower case. */
export type ZipDirectory = Map<string, Buffer>

/** Throws if the archive has no central directory, as when it is cut short. */
export async function readZipDirectory(sample: Sample): Promise<ZipDirectory> {
  const { start, length } = await locateDirectory(sample)
  const windows =
    length <= 2 * WINDOW_BYTES
      ? [await sample.read(start, length)]
      : [
          await sample.read(start, WINDOW_BYTES),
          await sample.read(start + length - WINDOW_BYTES, WINDOW_BYTES),
        ]
  const directory: ZipDirectory = new Map()
  for (const bytes of windows) {
    let at = bytes.indexOf(DIRECTORY_ENTRY)
    while (at >= 0 && at + 46 <= bytes.length) {
      const nameEnd = at + 46 + bytes.readUInt16LE(at + 28)
      const extraEnd = nameEnd + bytes.readUInt16LE(at + 30)
      // Some versions of .NET write backslashes.
      const name = bytes.toString('latin1', at + 46, nameEnd).replaceAll('\\', '/')
      directory.set(name.replace(/^\//, '').toLowerCase(), bytes.subarray(at, extraEnd))
      at = bytes.indexOf(DIRECTORY_ENTRY, extraEnd + bytes.readUInt16LE(at + 32))
    }
  }
  return directory
}

/** The text of a small entry, or the start of a large one. Throws if it cannot be unpacked within the limits. */
export async function readZipText(sample: Sample, record: Buffer): Promise<string> {
  const { offset, packedBytes } = placeOf(record)
  const header = await sample.read(offset, 30)
  const start = offset + 30 + header.readUInt16LE(26) + header.readUInt16LE(28)
  const packed = await sample.read(start, Math.min(packedBytes, MOST_PACKED_BYTES))
  const isStored = record.readUInt16LE(10) === 0
  const limits = { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: MOST_UNPACKED_BYTES }
  return decodeText(isStored ? packed : inflateRawSync(packed, limits))
}

async function locateDirectory(sample: Sample): Promise<{ start: number; length: number }> {
  const tail = await sample.tail(TAIL_BYTES)
  // A comment may hold the record's signature, so each is tried from the end.
  for (let at = tail.lastIndexOf(END_RECORD, -22); at > 0; at = tail.lastIndexOf(END_RECORD, at - 1)) {
    let [length, start] = [tail.readUInt32LE(at + 12), tail.readUInt32LE(at + 16)]
    if (at >= 20 && tail.toString('hex', at - 20, at - 16) === ZIP64_LOCATOR) {
      const record = await sample.read(Number(tail.readBigUInt64LE(at - 12)), 56)
      length = Number(record.readBigUInt64LE(40))
      start = Number(record.readBigUInt64LE(48))
    }
    if (DIRECTORY_ENTRY.equals(await sample.read(start, 4))) return { start, length }
  }
  throw new Error('The archive has no central directory.')
}

function placeOf(record: Buffer): { offset: number; packedBytes: number } {
  let at = 46 + record.readUInt16LE(28)
  while (at + 4 <= record.length && record.readUInt16LE(at) !== 1) at += 4 + record.readUInt16LE(at + 2)
  // The zip64 field holds only those of the size, the packed size and the offset that did not fit, in that order.
  let wideAt = at - 4
  const [, packedBytes, offset] = [24, 20, 42].map((field) => {
    if (record.readUInt32LE(field) !== IN_ZIP64) return record.readUInt32LE(field)
    wideAt += 8
    return Number(record.readBigUInt64LE(wideAt))
  }) as [number, number, number]
  return { offset, packedBytes }
}
