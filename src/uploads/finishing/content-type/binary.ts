// biome-ignore-all lint/suspicious/noControlCharactersInRegex: signatures are bytes
import { fileTypeFromBlob } from 'file-type'
import type { Claims } from './claims.js'
import { type Sample, unlessDamaged } from './sample.js'

/** What file-type does not know or takes for something else, matched against the first bytes as Latin-1. */
const SIGNATURES: [RegExp, string][] = [
  [/^AT&TFORM.{4}DJV[UM]/s, 'image/vnd.djvu'],
  [/^.{4}ftyphei[ms]/s, 'image/heic'],
  [/^\x78\x9f\x3e\x22/, 'application/vnd.ms-tnef'],
  [/^AutoCAD Binary DXF\r\n\x1a\0/, 'image/vnd.dxf'],
  [/^\(DWF V\d\d\.\d\d\)/, 'model/vnd.dwf'],
  [/^Version \d+\.\d+ +JT\b/, 'model/jt'],
  [/^[\x08\xc8]\x09\xfe\x02/, 'image/vnd.dgn'],
  // Excel records with no compound file around them, as Excel 2 to 4 and many report generators write.
  [/^\x09[\0\x02\x04\x08][\x04\x06\x08\x10]\0..[\x05\x10]\0/s, 'application/vnd.ms-excel'],
  // file-type would unpack it, only to give the same type.
  [/^\x1f\x8b\x08/, 'application/gzip'],
]

/** Signatures that hold although file-type cannot follow the file to the table that it wants. */
const LAST_RESORTS: [RegExp, string][] = [
  [/^(II\*\0|MM\0\*)/, 'image/tiff'],
  [/^\x89PNG\r\n\x1a\n\0\0\0\rIHDR/, 'image/png'],
]

/** file-type knows these camera formats by two bytes or one tag, which a scanner's TIFF may have too. */
const CAMERA_MARKS = new Map([
  ['image/x-canon-cr2', /^.{8}CR\x02\0/s],
  ['image/x-nikon-nef', /NIKON/i],
  ['image/x-sony-arw', /SONY/i],
])

export async function findBinaryType(sample: Sample, claims: Claims): Promise<string | undefined> {
  const start = sample.head.toString('latin1')
  const match = (table: [RegExp, string][]): string | undefined =>
    table.find(([mark]) => mark.test(start))?.[1]
  const known = match(SIGNATURES) ?? (isBinaryStl(sample) ? 'model/stl' : undefined)
  if (known) return known
  const found = await askLibrary(sample)
  if (!found) return match(LAST_RESORTS)
  const isScan = CAMERA_MARKS.get(found)?.test(start) === false && !claims.includes(found)
  return isScan ? 'image/tiff' : found
}

/** Asks the file-type package, through an object that has only the members of a Blob that it uses. */
export async function askLibrary(sample: Sample): Promise<string | undefined> {
  const slice = (start: number, end: number): unknown => ({
    arrayBuffer: async () => new Uint8Array(await sample.read(start, end - start)).buffer,
  })
  return (await unlessDamaged(fileTypeFromBlob({ size: sample.size, type: '', slice } as Blob)))?.mime
}

/** Binary STL has no signature, only a layout: 80 free bytes, the number of triangles, and 50 bytes for each. */
function isBinaryStl({ head, size }: Sample): boolean {
  return head.length > 84 && size === 84 + 50 * head.readUInt32LE(80)
}
