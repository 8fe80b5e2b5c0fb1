// This folder sorts on disk, so that a command's memory does not grow with the number of its rows or files.

import { Scratch } from './scratch.js'

const RUN_CHARACTERS = 2_000_000
const READ_BYTES = 16 * 1024

type KeyPart = string | number

interface Head {
  line: string
  rest: Iterator<string, void>
}

/** Sorts any number of JSON values in little memory. Sorted runs go to a temporary file, and are merged from there. */
export class Sorter<T> {
  readonly #runCharacters: number
  readonly #scratch = new Scratch()
  readonly #runs: { start: number; end: number }[] = []
  #lines: string[] = []
  #characters = 0

  constructor(runCharacters = RUN_CHARACTERS) {
    this.#runCharacters = runCharacters
  }

  /** A key's texts hold no control character, and its numbers are whole and not negative. */
  add(key: KeyPart[], value: T): void {
    const parts = key.map((part) => (typeof part === 'number' ? String(part).padStart(12, '0') : part))
    const line = `${parts.join('\x01')}\0${JSON.stringify(value)}`
    this.#lines.push(line)
    this.#characters += line.length
    if (this.#characters >= this.#runCharacters) this.#spill()
  }

  /** Gives the values in the order of their keys, once. */
  *sorted(): Generator<T> {
    try {
      for (const line of this.#runs.length === 0 ? this.#takeLines() : this.#merge())
        yield JSON.parse(line.slice(line.indexOf('\0') + 1))
    } finally {
      this.#scratch.close()
    }
  }

  #takeLines(): string[] {
    const lines = this.#lines.sort()
    this.#lines = []
    this.#characters = 0
    return lines
  }

  #spill(): void {
    const start = this.#scratch.size
    this.#scratch.append(Buffer.from(`${this.#takeLines().join('\n')}\n`))
    this.#runs.push({ start, end: this.#scratch.size })
  }

  *#merge(): Generator<string> {
    if (this.#lines.length > 0) this.#spill()
    // This holds the first unread line of each run, with the smallest last.
    const heads: Head[] = []
    const advance = (rest: Head['rest']): void => {
      const { value: line } = rest.next()
      if (line) heads.splice(heads.findLastIndex((head) => head.line > line) + 1, 0, { line, rest })
    }
    for (const { start, end } of this.#runs) advance(this.#read(start, end))
    for (let head = heads.pop(); head; head = heads.pop()) {
      yield head.line
      advance(head.rest)
    }
  }

  *#read(start: number, end: number): Generator<string, void> {
    for (let at = start, length = READ_BYTES; at < end; ) {
      const bytes = this.#scratch.read(at, Math.min(at + length, end))
      const last = bytes.lastIndexOf('\n')
      at += last + 1
      length = last < 0 ? length * 2 : READ_BYTES
      if (last >= 0) yield* bytes.toString('utf8', 0, last).split('\n')
    }
  }
}
