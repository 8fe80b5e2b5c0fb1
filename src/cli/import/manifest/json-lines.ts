import { messageOf, SetupError } from '../../../errors.js'
import type { ManifestRecord } from './records.js'
import { LINE_END } from './text.js'

const LONGEST_LINE = 1024 * 1024

/** Reads one object from each line. Its keys are that row's headings. */
export async function* jsonRecords(text: AsyncIterable<string>): AsyncGenerator<ManifestRecord> {
  let line = 0
  for await (const json of linesOf(text)) {
    line++
    if (holdsData(json)) yield recordOf(line, json.trim())
  }
}

/** This is false for an empty line, a comment, and the fence of a block that was copied from Markdown. */
export function holdsData(line: string): boolean {
  return !/^\s*(?:$|\/\/|#|```)/.test(line)
}

async function* linesOf(text: AsyncIterable<string>): AsyncGenerator<string> {
  let rest = ''
  for await (const piece of text) {
    const joined = rest + piece
    // A last CR waits for its LF.
    const end = joined.length - Number(joined.endsWith('\r'))
    const lines = joined.slice(0, end).split(LINE_END)
    rest = lines.pop() + joined.slice(end)
    if (rest.length > LONGEST_LINE) throw notJsonLines()
    yield* lines
  }
  yield rest
}

function recordOf(line: number, json: string): ManifestRecord {
  if (json === '{') throw notJsonLines()
  const refused = (fault: string): ManifestRecord => ({ line, headings: [], values: [], fault })
  try {
    const value = JSON.parse(json)
    if (!isObject(value)) return refused('The line is not a JSON object.')
    return { line, headings: Object.keys(value), values: Object.values(value) }
  } catch (error) {
    return refused(`The line is not JSON: ${messageOf(error)}.`)
  }
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype
}

export function notJsonLines(): SetupError {
  return new SetupError(
    "The manifest is JSON, but not one object on each line. `jq -c '.[]'` turns a list into JSON Lines, and `jq -c .` a series of objects.",
  )
}
