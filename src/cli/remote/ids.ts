import { SetupError } from '../../errors.js'

const ID = /^\{?([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})\}?$/i

/** The attachment's id that a text is, in any case and with or without braces. */
export function idIn(text: string): string | undefined {
  return ID.exec(text.trim())?.[1]?.toLowerCase()
}

/**
 * The ids in a list of them, or in what another command printed. A line that names none is given whole, so that it
 * can be reported.
 */
export function idsInInput(bytes: Buffer): string[] {
  // Windows PowerShell saves a command's output as UTF-16.
  const text = new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf-8').decode(bytes).trim()
  return text.startsWith('[') ? idsInJson(text) : text.split(/[\r\n]+/).flatMap(idsInLine)
}

function idsInLine(line: string): string[] {
  const words = line.split(/[\s,;"']+/).filter(Boolean)
  if (words.every(idIn)) return words
  if (words[0]?.toLowerCase() === 'id') return []
  // In a table only the first column counts, since a file's name or an entity's id may look like an id too.
  if (idIn(words[0] as string) && !idIn(words[1] as string)) return words.slice(0, 1)
  return [line.trim()]
}

function idsInJson(text: string): string[] {
  try {
    const items: ({ id?: string; attachment?: { id: string } } | null)[] = JSON.parse(text)
    return items.map((item) =>
      typeof item === 'string' ? item : String(item?.id ?? item?.attachment?.id ?? JSON.stringify(item)),
    )
  } catch {
    throw new SetupError('Standard input starts as JSON, but is cut short or damaged. Nothing was changed.')
  }
}
