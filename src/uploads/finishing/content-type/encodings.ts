// biome-ignore-all lint/suspicious/noControlCharactersInRegex: they are what tells text from binary

/** Text holds tabs, form feeds, escapes, Ctrl-Z and the four separators. Other control characters mean binary. */
const CONTROL = /[\x00-\x08\x0e-\x19]/
/**
 * What binary gives when it is read as UTF-16: broken pairs, private characters and non-characters. Text has a few,
 * such as the bullets that are pasted from Word.
 */
const UNLIKELY = /[\ud800-\uf8ff\ufffd-\uffff]/gu
/** How SQL Server's bcp writes an empty string. */
const NUL_AS_FIELD = /(?<=^|[,;|\t\n])\0(?=[,;|\t\r\n])/g

/** The characters that all Latin EBCDIC code pages share, as runs from their first byte. */
const EBCDIC_RUNS = {
  5: '\t',
  12: '\f\r',
  21: '\n',
  28: '\x1c\x1d\x1e\x1f',
  37: '\n',
  63: '\x1a ',
  75: '.<(+',
  80: '&',
  92: '*);',
  96: '-/',
  107: ',%_>?',
  122: ':',
  125: '\'="',
  129: 'abcdefghi',
  145: 'jklmnopqr',
  162: 'stuvwxyz',
  193: 'ABCDEFGHI',
  209: 'JKLMNOPQR',
  226: 'STUVWXYZ',
  240: '0123456789',
}
const EBCDIC = new Map(
  Object.entries(EBCDIC_RUNS).flatMap(([first, run]) =>
    [...run].map((character, index) => [Number(first) + index, character] as const),
  ),
)

/**
 * The bytes as characters, of which only the ASCII ones can be relied on. That is all the detectors look for, so
 * Latin-1 serves for UTF-8, the Windows code pages and Shift-JIS, and for binary.
 */
export function decodeText(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 4)
  if (mark.startsWith('efbbbf')) return bytes.toString('latin1', 3)
  if (mark === 'fffe0000' || mark === '0000feff') return fromUtf32(bytes.subarray(4), mark === '0000feff')
  if (/^(fffe|feff)/.test(mark)) return fromUtf16(bytes.subarray(2), mark.startsWith('feff'))
  return (bytes.includes(0) ? guessWide(bytes) : guessEbcdic(bytes)) ?? bytes.toString('latin1')
}

export function isText(text: string): boolean {
  // Programs that write in blocks, as SAP does, fill the last one with NULs. A lone word before them is a signature.
  const padding = text.indexOf('\0')
  const isPadded =
    padding > 0 && /[\r\n\t,;|<{]/.test(text.slice(0, padding)) && !/[^\0]/.test(text.slice(padding))
  return text !== '' && !CONTROL.test(isPadded ? text.slice(0, padding) : text)
}

/** Lines with a stray control character from a database field, or with Ctrl-A between their fields, as Hive writes. */
export function isNearlyText(text: string): boolean {
  const fields = text.replaceAll('\x01', ',').replace(NUL_AS_FIELD, '')
  const strays = fields.split(CONTROL).length - 1
  const firstLine = /^[^\r\n]{3,}(?=[\r\n])/.exec(fields)?.[0]
  return firstLine !== undefined && !CONTROL.test(firstLine) && strays <= 1 + fields.length / 100
}

function fromUtf16(bytes: Buffer, bigEndian: boolean): string {
  const pairs = bytes.subarray(0, bytes.length - (bytes.length % 2))
  return (bigEndian ? Buffer.from(pairs).swap16() : pairs).toString('utf16le')
}

function fromUtf32(bytes: Buffer, bigEndian: boolean): string {
  let text = ''
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const point = bigEndian ? bytes.readUInt32BE(at) : bytes.readUInt32LE(at)
    text += point <= 0x10ffff ? String.fromCodePoint(point) : '\0'
  }
  return text
}

/** UTF-16 or UTF-32 with no byte-order mark. Even Chinese records have ASCII digits, separators and line ends. */
function guessWide(bytes: Buffer): string | undefined {
  const isLikely = (text: string): boolean =>
    text.length >= 3 && isText(text) && (text.match(UNLIKELY)?.length ?? 0) <= 1 + text.length / 32
  // Nearly every binary file fails within its first bytes, which saves decoding the rest four times.
  return [fromUtf16, fromUtf32]
    .flatMap((decode) => [false, true].map((bigEndian) => (part: Buffer) => decode(part, bigEndian)))
    .filter((decode) => isLikely(decode(bytes.subarray(0, 128))))
    .map((decode) => decode(bytes))
    .filter(isLikely)
    .map((text) => ({ text, share: text.replace(/[^\t-~]/g, '').length / text.length }))
    .filter(({ text, share }) => share >= (text.includes('\n') ? 0.02 : 0.6))
    .sort((a, b) => b.share - a.share)[0]?.text
}

/** EBCDIC has no printable character below 0x40, where ASCII has its space, digits and punctuation. */
function guessEbcdic(bytes: Buffer): string | undefined {
  if (bytes.some((byte) => byte < 0x40 && !EBCDIC.has(byte))) return undefined
  const text = Array.from(bytes, (byte) => EBCDIC.get(byte) ?? '¤').join('')
  return text.replaceAll('¤', '').length >= 0.85 * text.length ? text : undefined
}
