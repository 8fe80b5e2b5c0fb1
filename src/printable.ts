/** Controls, which a terminal would obey, and the marks that make text read in another order. */
export const UNSAFE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
}

/** Anybody's text, fit for one line of a terminal. */
export function printable(text: string): string {
  return text.replace(UNSAFE, escaped)
}

/**
 * `printable`, but line feeds and tabs stay. JSON needs it too, because JSON.stringify leaves C1 controls and
 * direction marks as they are. Their escapes mean the same to a parser.
 */
export function printableLines(text: string): string {
  return text.replace(UNSAFE, (character) => ('\n\t'.includes(character) ? character : escaped(character)))
}
