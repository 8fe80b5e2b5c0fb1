import { posix } from 'node:path'
import { Readable } from 'node:stream'
import { SaxesParser } from 'saxes'
import yauzl, { type Entry, type ZipFile } from 'yauzl'
import type { Source } from '../../../client/platform.js'
import { Scratch } from '../../sorting/scratch.js'
import { piecesOf } from '../read-in-pieces.js'
import { notXlsx } from './records.js'
import { type DateSystem, type NumberStyle, styleOf } from './sheet-values.js'

// This file reads the parts of an xlsx file (ECMA-376) that a sheet's cells refer to.

/** The formats that have a number and no pattern in the file. The others among them show plain numbers. */
const BUILT_IN_DATES = /^(1[4-9]|2[0-27-9]|3[0-6]|4[5-7]|5[0-8])$/
const PENDING_STRINGS = 4096

type Attributes = Record<string, string | undefined>

/** Names come without their prefix, which differs between the programs that write workbooks. */
export interface XmlHandlers {
  open(name: string, attributes: Attributes): void
  /** `text` is what the element held after its last child. */
  close?(name: string, text: string): void
}

export interface Sheet {
  name: string
  part: string
  isHidden: boolean
}

export class Workbook {
  readonly sheets: Sheet[] = []
  /** A cell names its style by an index into this list. */
  readonly styles: NumberStyle[] = []
  readonly strings = new SharedStrings()
  dateSystem: DateSystem = '1900'
  readonly #zip: ZipFile
  readonly #parts = new Map<string, Entry>()

  private constructor(zip: ZipFile) {
    this.#zip = zip
  }

  static async open(file: Source): Promise<Workbook> {
    const reader = Object.assign(Reflect.construct(yauzl.RandomAccessReader, []), {
      _readStreamForRange: (start: number, end: number) =>
        Readable.from(piecesOf(file, { start, end }), { objectMode: false }),
    })
    const book = new Workbook(
      await yauzl.fromRandomAccessReaderPromise(reader, file.size, { autoClose: false }),
    )
    for await (const entry of book.#zip.eachEntry()) book.#parts.set(entry.fileName.toLowerCase(), entry)
    await book.#load()
    return book
  }

  /** Yields after each piece of the part, so that the caller can pass on what its handlers collected. */
  async *scan(part: string, { open, close }: XmlHandlers): AsyncGenerator<void> {
    const entry = this.#parts.get(part.toLowerCase())
    if (!entry) throw new Error(`its part ${part} is missing`)
    const parser = new SaxesParser({ position: false, xmlns: false })
    const local = (name: string): string => name.slice(name.indexOf(':') + 1)
    let text = ''
    const collect = (more: string): void => {
      text += more
    }
    parser.on('text', collect)
    parser.on('cdata', collect)
    parser.on('opentag', (tag) => {
      text = ''
      open(local(tag.name), tag.attributes)
    })
    parser.on('closetag', (tag) => close?.(local(tag.name), text))
    const decoder = new TextDecoder()
    for await (const bytes of await this.#zip.openReadStreamPromise(entry)) {
      parser.write(decoder.decode(bytes, { stream: true }))
      yield
    }
    parser.close()
  }

  async #read(part: string, handlers: XmlHandlers): Promise<void> {
    for await (const _ of this.scan(part, handlers));
  }

  /** The parts that a part refers to, each under its id and under its kind. */
  async #related(part: string): Promise<Map<string, string>> {
    const folder = posix.dirname(part)
    const list = posix.join(folder, '_rels', `${posix.basename(part)}.rels`)
    const related = new Map<string, string>()
    if (!this.#parts.has(list.toLowerCase())) return related
    await this.#read(list, {
      open(_, { Id = '', Type = '', Target = '' }) {
        const target = posix.resolve('/', folder, Target).slice(1)
        related.set(Id, target).set(posix.basename(Type), target)
      },
    })
    return related
  }

  async #load(): Promise<void> {
    const main = (await this.#related('')).get('officeDocument')
    if (!main?.endsWith('.xml')) throw notXlsx()
    const related = await this.#related(main)
    await this.#read(main, {
      open: (name, attributes) => {
        if (name === 'workbookPr' && /^(1|true)$/.test(attributes.date1904 ?? '')) this.dateSystem = '1904'
        const part = related.get(Object.entries(attributes).find(([key]) => key.endsWith(':id'))?.[1] ?? '')
        if (name !== 'sheet' || !part) return
        this.sheets.push({
          name: attributes.name ?? '',
          part,
          isHidden: /hidden/i.test(attributes.state ?? ''),
        })
      },
    })
    if (this.sheets.length === 0) throw notXlsx()
    const [styles, strings] = [related.get('styles'), related.get('sharedStrings')]
    if (styles) await this.#loadStyles(styles)
    if (strings) await this.#loadStrings(strings)
  }

  #loadStyles(part: string): Promise<void> {
    const patterns = new Map<string, string>()
    let isForCells = false
    return this.#read(part, {
      open: (name, { numFmtId: id = '0', formatCode = '' }) => {
        if (name === 'numFmt') patterns.set(id, formatCode)
        isForCells ||= name === 'cellXfs'
        if (name === 'xf' && isForCells)
          this.styles.push(styleOf(patterns.get(id) ?? (BUILT_IN_DATES.test(id) ? 'yyyy-mm-dd' : 'General')))
      },
      close(name) {
        if (name === 'cellXfs') isForCells = false
      },
    })
  }

  async #loadStrings(part: string): Promise<void> {
    const rich = new RichText()
    await this.#read(part, {
      open: (name) => rich.open(name),
      close: (name, text) => (name === 'si' ? this.strings.add(rich.take()) : rich.close(name, text)),
    })
    this.strings.flush()
  }
}

/** Joins the runs of a cell's text, without the readings that Japanese Excel keeps beside them. */
export class RichText {
  #text = ''
  #isReading = false

  open(name: string): void {
    if (name === 'rPh') this.#isReading = true
  }

  close(name: string, text: string): void {
    if (name === 'rPh') this.#isReading = false
    else if (name === 't' && !this.#isReading) this.#text += text
  }

  take(): string {
    const text = this.#text
    this.#text = ''
    return unescapeCell(text)
  }
}

export function unescapeCell(text: string): string {
  return text.replace(/_x([0-9a-f]{4})_/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
}

/** A workbook keeps every distinct text in one table, which grows with its rows. So the table stays on disk. */
class SharedStrings {
  readonly #texts = new Scratch()
  /** Where each text starts and ends, as two doubles. */
  readonly #places = new Scratch()
  #pending: Buffer[] = []

  add(text: string): void {
    if (this.#pending.push(Buffer.from(text)) === PENDING_STRINGS) this.flush()
  }

  flush(): void {
    const places = Buffer.alloc(this.#pending.length * 16)
    let at = this.#texts.size
    this.#pending.forEach(({ length }, index) => {
      places.writeDoubleLE(at, index * 16)
      at += length
      places.writeDoubleLE(at, index * 16 + 8)
    })
    this.#texts.append(Buffer.concat(this.#pending))
    this.#places.append(places)
    this.#pending = []
  }

  get(index: number): string {
    if (!(index >= 0 && index * 16 < this.#places.size)) throw new Error(`its text ${index} is missing`)
    const place = this.#places.read(index * 16, index * 16 + 16)
    return this.#texts.read(place.readDoubleLE(0), place.readDoubleLE(8)).toString()
  }

  close(): void {
    this.#texts.close()
    this.#places.close()
  }
}
