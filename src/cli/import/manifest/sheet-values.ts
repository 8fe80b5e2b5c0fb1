import { format, getFormatInfo } from 'numfmt'

export type DateSystem = '1900' | '1904'

/** What a cell's number format says about the number. */
export interface NumberStyle {
  kind: 'date' | 'id' | 'plain'
  pattern: string
}

const DAY_MS = 86_400_000
/** The 1900 system counts a 29 February 1900 that never was, so this holds from March 1900 on. */
const EPOCHS = { 1900: Date.UTC(1899, 11, 30), 1904: Date.UTC(1904, 0, 1) }

/** The time on the wall that a spreadsheet's count of days stands for, as if it were UTC. */
export function serialMs(serial: number, system: DateSystem): number {
  // A serial with few decimals is a little off its second.
  return EPOCHS[system] + Math.round((serial * DAY_MS) / 1000) * 1000
}

export function styleOf(pattern: string): NumberStyle {
  try {
    const { type } = getFormatInfo(pattern)
    if (['date', 'datetime', 'time'].includes(type)) return { kind: 'date', pattern }
    // An id has a format such as 00000 or "INV-"0000. Grouping, decimals and exponents are no part of a value.
    const digits = pattern.replace(/"[^"]*"|\\./g, '')
    return { kind: /^[#0 -]*0[#0 -]*$/.test(digits) ? 'id' : 'plain', pattern }
  } catch {
    return { kind: 'plain', pattern }
  }
}

/** A cell that holds a number, which is also how a workbook keeps dates. */
export class SheetNumber {
  readonly value: number
  readonly style: NumberStyle
  readonly dateSystem: DateSystem

  constructor(value: number, style: NumberStyle, dateSystem: DateSystem) {
    this.value = value
    this.style = style
    this.dateSystem = dateSystem
  }

  toString(): string {
    const { value, style } = this
    if (style.kind === 'id' && Number.isSafeInteger(value)) return format(style.pattern, value)
    // Excel keeps 15 digits, and what follows them is noise.
    if (style.kind !== 'date' || !(Math.abs(value) < 3e6)) return String(Number(value.toPrecision(15)))
    const text = new Date(serialMs(value, this.dateSystem)).toISOString()
    return value < 1 ? text.slice(11, 19) : text.slice(0, 19).replace('T00:00:00', '')
  }
}

/** A cell whose formula failed, or was never worked out. */
export class SheetError {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }

  toString(): string {
    return this.text
  }
}
