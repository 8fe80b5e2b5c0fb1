import * as fs from 'node:fs'
import { promisify } from 'node:util'
import { openSource, unreadable } from '../../../client/node/source.js'
import type { Source } from '../../../client/platform.js'
import type { FoundFile } from '../source.js'

const READ_AT_ONCE_BYTES = 1024 * 1024
const [open, read] = [promisify(fs.open), promisify(fs.read)]

/** Opens a file on disk. A small one is read in one call, which halves the calls that an archive of them costs. */
export async function openFile({ place, size }: FoundFile, signal: AbortSignal): Promise<Source> {
  if (size > READ_AT_ONCE_BYTES) return openSource(place, signal)
  // Asking for one byte more shows whether the file has grown since it was found.
  const bytes = Buffer.allocUnsafe(size + 1)
  try {
    const descriptor = await open(place, 'r')
    // Closing a file that was only read waits for no disk, so it needs no other thread.
    const { bytesRead } = await read(descriptor, bytes, 0, bytes.length, 0).finally(() =>
      fs.closeSync(descriptor),
    )
    if (bytesRead === size) return { size, read: async (start, end) => bytes.subarray(start, end) }
  } catch (error) {
    throw unreadable(error)
  }
  return openSource(place, signal)
}
