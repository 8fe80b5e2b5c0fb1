import { createLogUpdate } from 'log-update'
import stringWidth from 'string-width'
import { printable } from '../../printable.js'
import { sizeText, timeText } from '../format.js'
import { type Bar, drawBars } from './bars.js'
import { Meter } from './rate.js'

const FRAME_MS = 100
const LOG_EVERY_MS = 10_000

export interface Item {
  name: string
  /** The size in bytes, or 0 if it is not yet known. */
  size: number
}

/** One file under way. */
export class Row {
  readonly meter = new Meter()
  readonly #name: string
  readonly #total: Meter
  size: number
  /** Bytes at their destination, by this run or an earlier one. */
  moved = 0
  #note: string | null = 'starting'
  #furthest: number | undefined

  constructor(item: Item, total: Meter) {
    this.#name = printable(item.name)
    this.size = item.size
    this.#total = total
  }

  /** Shows work that moves no bytes, such as hashing. It leaves the bar alone, which would otherwise fill twice. */
  note(note: string, share?: number): void {
    this.#note = share === undefined ? note : `${note}, ${Math.floor(share * 100)}%`
  }

  move(bytes: number, size: number): void {
    // The first report is where an earlier run stopped, which says nothing of speed.
    const gain = Math.max(bytes - (this.#furthest ?? bytes), 0)
    this.#furthest = Math.max(bytes, this.#furthest ?? 0)
    this.meter.add(gain)
    this.#total.add(gain)
    this.#note = bytes === size ? 'verifying' : null
    this.moved = bytes
    this.size = size
  }

  bar(): Bar {
    const speed = this.#furthest === undefined ? null : this.meter.read()
    return { name: this.#name, bytes: this.moved, size: this.size, speed, note: this.#note }
  }
}

/** Progress bars on standard error, if that is a terminal, under the lines that are printed for good. */
export class Board {
  /** Text to show in place of the bars while the files are not yet known. */
  status: string | null = null
  /** Smaller files pass too fast for a bar of their own, and show only in the total. */
  leastBarBytes = 0
  readonly #rows = new Set<Row>()
  readonly #meter = new Meter()
  #count: number
  #nameWidth: number
  #logTimer: NodeJS.Timeout | undefined
  // With the cursor left alone, a suspended or killed command leaves the terminal as it was.
  readonly #live = createLogUpdate(process.stderr, { showCursor: true })
  #timer: NodeJS.Timeout | undefined
  #waitingBytes: number
  #endedBytes = 0
  #ended = 0

  constructor(items: Item[], isWanted: boolean) {
    this.#count = items.length
    this.#waitingBytes = items.reduce((sum, { size }) => sum + size, 0)
    const names = [...items.slice(0, 1000).map(({ name }) => printable(name)), this.#totalName(this.#count)]
    this.#nameWidth = Math.max(...names.map((name) => stringWidth(name)))
    if (isWanted && process.stderr.isTTY && process.env.TERM !== 'dumb')
      this.#timer = setInterval(() => this.#draw(), FRAME_MS).unref()
  }

  get isLive(): boolean {
    return this.#timer !== undefined
  }

  /** Sets the totals when there are too many files to list. Each file is named when it starts. */
  expect(count: number, bytes: number): void {
    this.status = null
    this.#count = count
    this.#waitingBytes = bytes
    this.#nameWidth = this.#totalName(count).length + 8
    // Speed is measured from the first reading on.
    this.#meter.read()
  }

  /** Takes an expected file that will not start out of the total. */
  skip(size: number): void {
    this.#count--
    this.#waitingBytes -= size
  }

  /** Where there is no terminal, writes the total as a line now and then, for the log of a long run. */
  keepLog(): void {
    if (this.isLive) return
    this.#logTimer = setInterval(() => console.error(this.totalText()), LOG_EVERY_MS).unref()
  }

  totalText(now?: number): string {
    const { bytes, size, speed } = this.#total(now)
    const pace = speed ? `, ${sizeText(speed)}/s, ${timeText((size - bytes) / speed)} left` : ''
    const files = `${this.#ended} of ${this.#count} files`
    return this.status ?? `${files}, ${sizeText(bytes)} of ${sizeText(size)}${pace}`
  }

  start(item: Item): Row {
    const row = new Row(item, this.#meter)
    this.#waitingBytes -= item.size
    this.#rows.add(row)
    return row
  }

  end(row: Row): void {
    this.#rows.delete(row)
    this.#endedBytes += row.moved
    this.#ended++
  }

  print(stream: NodeJS.WriteStream, line: string): void {
    if (this.isLive) this.#live.clear()
    stream.write(`${line}\n`)
    if (this.isLive) this.#draw()
  }

  close(): void {
    if (this.isLive) this.#live.clear()
    clearInterval(this.#timer)
    clearInterval(this.#logTimer)
    this.#timer = undefined
  }

  #totalName(ended: number): string {
    return this.#count > 1 ? `${ended} of ${this.#count} files` : ''
  }

  #total(now?: number): Bar {
    const rows = [...this.#rows]
    const bytes = rows.reduce((sum, row) => sum + row.moved, this.#endedBytes)
    const size = rows.reduce((sum, row) => sum + row.size, this.#endedBytes + this.#waitingBytes)
    const speed = bytes > 0 && bytes < size ? this.#meter.read(now) : null
    return { name: this.#totalName(this.#ended), bytes, size, speed, note: null }
  }

  #draw(): void {
    if (this.status !== null) {
      this.#live(this.status)
      return
    }
    const rows = [...this.#rows].filter(({ size }) => size >= this.leastBarBytes)
    const bars = rows.slice(0, Math.max((process.stderr.rows || 24) - 3, 1)).map((row) => row.bar())
    if (this.#count > 1) bars.push(this.#total())
    const lines = drawBars(bars, this.#nameWidth, process.stderr.columns || 80, process.stderr.hasColors())
    if (lines.length > 0) this.#live(lines.join('\n'))
  }
}
