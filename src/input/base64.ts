import { AffixError } from '../errors.js'

/** Room for the longest `data:` prefix, behind some blanks. */
const PREFIX_CHARACTERS = 512
const DATA_PREFIX = /^\s*data:([^,]{0,255});base64,/i
const EMPTY: Buffer = Buffer.alloc(0)

/**
 * Decodes a file's base64 text as it arrives. It takes line breaks, indentation, a `data:` prefix, the URL-safe
 * alphabet and missing padding. Node's own decoder skips what it does not know, and so would give other bytes.
 */
export class Base64Decoder {
  /** The media type in a `data:` prefix. */
  mediaType: string | undefined
  readonly #what: string
  readonly #spaces = new SpaceCheck()
  /** The first characters, until there are enough to hold a prefix. */
  #start: string | null = ''
  /** Digits that do not fill a group of four yet. */
  #rest = ''
  #padding = 0
  #digits = 0
  #blanks = 0

  /** `what` is the subject of an error message, such as "contentBase64". */
  constructor(what: string) {
    this.#what = what
  }

  write(text: string): Buffer {
    if (this.#start === null) return this.#decode(text)
    this.#start += text
    return this.#start.length < PREFIX_CHARACTERS ? EMPTY : this.#decodeStart(this.#start)
  }

  end(): Buffer {
    const first = this.#start === null ? EMPTY : this.#decodeStart(this.#start)
    const rest = this.#rest
    if (this.#spaces.mayStandForPlus((rest.length + this.#padding) % 4 === 0)) {
      throw this.#refuse('has spaces where "+" belongs, as after form decoding. Send it with its "+" signs')
    }
    const last = Buffer.from(rest, 'base64url')
    // An encoder leaves the unused bits of the last digit at zero.
    const isWhole = last.toString('base64url') === rest.replaceAll('+', '-').replaceAll('/', '_')
    if (!isWhole || (this.#padding > 0 && (rest === '' || rest.length + this.#padding !== 4)))
      throw this.#refuse('is not base64, or is cut short. Encode the file again')
    return Buffer.concat([first, last])
  }

  #decodeStart(text: string): Buffer {
    // .NET writes a byte-order mark before any text.
    const start = text.replace(/^\xef\xbb\xbf/, '')
    const [prefix = '', mediaType] = DATA_PREFIX.exec(start) ?? []
    this.mediaType = mediaType
    this.#start = null
    return this.#decode(start.slice(prefix.length))
  }

  #decode(text: string): Buffer {
    const bare = text.replace(/\s+/g, '')
    const end = bare.search(/[^\w+/-]/)
    const digits = end < 0 ? bare : bare.slice(0, end)
    const padding = bare.slice(digits.length)
    const stranger = /[^\w+/=-]/.exec(padding)?.[0]
    if (stranger) throw this.#refuse(`is not base64: it holds ${nameOf(stranger)}. Encode the file again`)
    if (/[^=]/.test(padding) || (this.#padding > 0 && digits !== ''))
      throw this.#refuse('is not base64: it goes on after "=". Encode the whole file at once, not in parts')
    this.#padding += padding.length
    this.#digits += digits.length
    this.#blanks += text.length - digits.length
    if (this.#blanks > 4 * this.#digits + 65_536) throw this.#refuse('is not base64: it is mostly blanks')
    this.#spaces.read(text)

    const waiting = this.#rest + digits
    const whole = waiting.length - (waiting.length % 4)
    this.#rest = waiting.slice(whole)
    return Buffer.from(waiting.slice(0, whole), 'base64')
  }

  #refuse(cause: string): AffixError {
    return new AffixError('invalid_request', `${this.#what} ${cause}.`)
  }
}

function nameOf(character: string): string {
  const code = character.charCodeAt(0)
  return code > 32 && code < 127 ? `"${character}"` : `the character ${code}`
}

/**
 * Form decoding turns each "+" into a space, and skipping those would shift every later byte. So in a text with no
 * "+" left, spaces count as layout only if they are regular: alike between all lines, or between groups of one length.
 */
class SpaceCheck {
  #isIntact = false
  #isRegular = true
  #hasSpace = false
  #hasBreak = false
  /** The blanks since the last digit, and the digits before them. */
  #gap = { spaces: 0, hasBreak: false, isOpen: false }
  #group = 0
  #first: { spaces: number; hasBreak: boolean; group: number } | null = null
  #leadingSpaces = 0
  #isPadded = false

  read(text: string): void {
    // The URL-safe alphabet has no "+" to lose.
    this.#isIntact ||= /[+_-]/.test(text)
    if (this.#isIntact || !this.#isRegular) return
    for (const [run] of text.matchAll(/ +|[^\S ]+|\S+/g)) {
      if (/\S/.test(run)) this.#readDigits(run)
      else this.#readBlanks(run)
    }
  }

  mayStandForPlus(isWholeGroups: boolean): boolean {
    if (this.#isIntact || !this.#hasSpace) return false
    const first = this.#first
    if (!this.#isRegular || !isWholeGroups || (first && !first.hasBreak && this.#group > first.group))
      return true
    // Four spaces around one line could also be three bytes of the file.
    const outer = this.#leadingSpaces + (this.#isPadded ? 0 : this.#gap.spaces)
    return !this.#hasBreak && outer > 0 && outer % 4 === 0
  }

  #readBlanks(run: string): void {
    const isSpaces = run.startsWith(' ')
    this.#hasSpace ||= isSpaces
    this.#hasBreak ||= !isSpaces
    this.#gap.isOpen = true
    if (isSpaces) this.#gap.spaces += run.length
    else this.#gap.hasBreak = true
  }

  #readDigits(run: string): void {
    if (this.#gap.isOpen) this.#closeGap()
    this.#group += run.length
    this.#isPadded = run.endsWith('=')
  }

  #closeGap(): void {
    const { spaces, hasBreak } = this.#gap
    const group = this.#group
    this.#gap = { spaces: 0, hasBreak: false, isOpen: false }
    this.#group = 0
    if (group === 0) {
      this.#leadingSpaces = spaces
      return
    }
    this.#first ??= { spaces, hasBreak, group }
    const first = this.#first
    const isEven = hasBreak || (group === first.group && group % 4 === 0)
    this.#isRegular &&= isEven && spaces === first.spaces && hasBreak === first.hasBreak
  }
}
