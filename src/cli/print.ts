import { pipeline } from 'node:stream/promises'
import { hasCode } from '../errors.js'

/** Writes to standard output at the reader's pace. A reader that leaves early, as `head` does, is no failure. */
export async function printAll(texts: AsyncIterable<string>): Promise<void> {
  try {
    await pipeline(texts, process.stdout, { end: false })
  } catch (error) {
    if (!hasCode(error, 'EPIPE')) throw error
  }
}
