import { readFileSync } from 'node:fs'
import { Readable } from 'node:stream'
import { crc32, deflateRawSync } from 'node:zlib'
import { detectType } from '../../../src/uploads/finishing/content-type/detect-type.js'
import { HEAD_BYTES } from '../../../src/uploads/receiving/running-digest.js'

export const OFFICE = 'application/vnd.openxmlformats-officedocument'
export const XLSX = `${OFFICE}.spreadsheetml.sheet`
export const DOCX = `${OFFICE}.wordprocessingml.document`

/** A nearly empty file, written by the program that its name starts with. */
export const sample = (name: string) => readFileSync(new URL(`samples/${name}`, import.meta.url))

/** Texts stand for their Latin-1 bytes. */
export const join = (...parts: (string | Buffer)[]) =>
  Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part, 'latin1') : part)))

/** Detects the type of a file in memory. `reads` collects the length of each read from the store. */
export function typeOf(content: string | Buffer, filename = null, declaredType = null, reads: number[] = []) {
  const file = join(content)
  const readBytes = async (_, { start, end }) => {
    reads.push(end - start)
    return Readable.from([file.subarray(start, end)])
  }
  const upload = { store: 'disk', committed: file.length, filename, declared_type: declaredType }
  return detectType({ name: 'disk', readBytes }, upload, file.subarray(0, HEAD_BYTES))
}

/** Little-endian numbers of one width. */
function numbers(width: number, ...values: number[]) {
  const bytes = Buffer.alloc(width * values.length)
  for (const [index, value] of values.entries()) bytes.writeUIntLE(value, index * width, width)
  return bytes
}

/** A zip as streaming writers make it: each entry's sizes follow its bytes. Texts are deflated and buffers stored. */
export function zip(entries: Record<string, string | Buffer>, comment = '') {
  const [files, directory] = [[], []]
  let offset = 0
  for (const [name, content] of Object.entries(entries)) {
    const data = join(content)
    const packed = typeof content === 'string' && content ? deflateRawSync(data) : data
    const kind = numbers(2, 20, 8, packed === data ? 0 : 8, 0, 33)
    const sizes = numbers(4, crc32(data), packed.length, data.length)
    const lengths = numbers(2, name.length, 0)
    const file = join('PK\x03\x04', kind, Buffer.alloc(12), lengths, name, packed, 'PK\x07\x08', sizes)
    directory.push(join('PK\x01\x02\x14\0', kind, sizes, lengths, Buffer.alloc(10), numbers(4, offset), name))
    files.push(file)
    offset += file.length
  }
  const index = Buffer.concat(directory)
  const end = join(
    'PK\x05\x06',
    numbers(2, 0, 0, files.length, files.length),
    numbers(4, index.length, offset),
  )
  return join(Buffer.concat(files), index, end, numbers(2, comment.length), comment)
}

/** The entries that say what an Office package is. */
export function packageParts(mainType: string, mainPart = 'main.xml') {
  const relation = 'http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument'
  return {
    [mainPart]: '<main/>',
    '_rels/.rels': `<Relationships><Relationship Id="r1" Type="${relation}" Target="${mainPart}"/></Relationships>`,
    '[Content_Types].xml': `<Types><Default Extension="xml" ContentType="application/xml"/><Override PartName="/${mainPart}" ContentType="${mainType}"/></Types>`,
  }
}

const NONE = 0xffffffff

/**
 * A compound file of empty streams. `inner` are the streams inside the first name. The directory's sectors lie
 * `stride` sectors apart, as in a file that grew while it was written.
 */
export function compound(names: string[], { inner = [], stride = 1, sectorBytes = 512 } = {}) {
  const entries = ['Root Entry', ...names, ...inner]
  const [perSector, perFat] = [sectorBytes / 128, sectorBytes / 4]
  const directory = Array.from({ length: Math.ceil(entries.length / perSector) }, (_, n) => (n + 1) * stride)
  const fat = directory.at(-1) + 1
  const fatCount = Math.ceil((fat * 1.02 + 2) / perFat)
  const lists = fat + fatCount
  const listCount = Math.ceil(Math.max(0, fatCount - 109) / (perFat - 1))
  const file = Buffer.alloc((1 + lists + listCount) * sectorBytes)
  const at = (sector: number) => (sector + 1) * sectorBytes
  file.write('d0cf11e0a1b11ae1', 'hex')
  numbers(2, 62, sectorBytes === 512 ? 3 : 4, 0xfffe, Math.log2(sectorBytes), 6).copy(file, 24)
  numbers(4, fatCount, directory[0], 0, 4096, NONE - 1, 0, listCount ? lists : NONE - 1, listCount).copy(
    file,
    44,
  )
  file.fill(0xff, 76, 512).fill(0xff, at(fat))
  for (let n = 0; n < fatCount; n++) {
    const place = n < 109 ? 76 + n * 4 : at(lists) + (n - 109 + Math.floor((n - 109) / (perFat - 1))) * 4
    file.writeUInt32LE(fat + n, place)
  }
  for (let n = 1; n < listCount; n++) file.writeUInt32LE(lists + n, at(lists + n) - 4)
  for (const [n, sector] of directory.entries())
    file.writeUInt32LE(directory[n + 1] ?? NONE - 1, at(fat) + sector * 4)
  for (const [id, name] of entries.entries()) {
    const entry = file.subarray(at(directory[Math.floor(id / perSector)]) + (id % perSector) * 128)
    const isLast = [0, names.length, entries.length - 1].includes(id)
    const child = id === 0 ? 1 : id === 1 && inner.length > 0 ? names.length + 1 : NONE
    entry.writeUInt16LE(entry.write(name, 'utf16le') + 2, 64)
    entry[66] = id === 0 ? 5 : child === NONE ? 2 : 1
    numbers(4, NONE, isLast ? NONE : id + 1, child).copy(entry, 68)
  }
  return file
}
