import { createHash } from 'node:crypto'
import { constants, type Stats } from 'node:fs'
import { type FileHandle, link, lstat, mkdir, open, rename, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { AffixClientError } from '../../client/error.js'
import { reasonOf } from '../../client/node/system-error.js'
import { hasCode } from '../../errors.js'
import { type Download, mismatch, receive } from './receive.js'

const { O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_RDWR } = constants

/** The path holds the whole, checked file or is left as it was. Until then the bytes wait in a part beside it. */
export async function save(download: Download, path: string, mayReplace: boolean, depth = 0): Promise<void> {
  try {
    await checkFolders(path, depth)
    const existing = await statOf(path)
    if (existing && (await isSaved(download, path))) return download.row.move(existing.size, existing.size)
    if (existing && !existing.isFile()) throw inTheWay(path, 'is a folder, link or device. Move it away.')
    if (existing && !mayReplace) throw exists(path)
    await mkdir(dirname(path), { recursive: true })
    const name = createHash('sha256').update(`${download.attachment.id} ${download.attachment.sha256}`)
    const part = join(dirname(path), `.affix-${name.digest('hex').slice(0, 24)}.part`)
    await fill(download, part)
    await place(part, path, mayReplace).catch(async (error: unknown) => {
      // Another run of the same download may have got there first.
      if (!(await isSaved(download, path))) throw hasCode(error, 'EEXIST') ? exists(path) : error
    })
    await rm(part, { force: true })
  } catch (error) {
    if (error instanceof AffixClientError || download.signal.aborted) throw error
    throw new AffixClientError('file_unwritable', `Cannot write ${path}: ${reasonOf(error)}.`, {
      cause: error,
    })
  }
}

/** The last `depth` folders of the path were named by senders. A link among them could lead anywhere. */
async function checkFolders(path: string, depth: number): Promise<void> {
  if (depth === 0) return
  const folder = dirname(path)
  await checkFolders(folder, depth - 1)
  if ((await statOf(folder))?.isDirectory() === false)
    throw inTheWay(folder, 'is a link or a file, where a folder is needed. Move it away.')
}

async function fill(download: Download, part: string): Promise<void> {
  const notOurs = (): AffixClientError => inTheWay(part, 'is a link to another file. Remove it.')
  const handle = await open(part, O_RDWR | O_CREAT | O_NOFOLLOW).catch((error: unknown) => {
    throw hasCode(error, 'ELOOP') ? notOurs() : error
  })
  try {
    const stats = await handle.stat()
    if (!stats.isFile() || stats.nlink > 1) throw notOurs()
    // Every write names its offset, so two runs that share a part write the same bytes to the same places.
    const write = async (bytes: Buffer, offset: number): Promise<void> => {
      for (let done = 0; done < bytes.length; )
        done += (await handle.write(bytes, done, bytes.length - done, offset + done)).bytesWritten
    }
    // What an earlier run left may be damaged, so a resumed download has a second try from the start.
    for (const start of new Set([stats.size, 0])) {
      await receive(download, start, write)
      if (await matches(download, handle)) return await handle.datasync()
      await handle.truncate(0)
    }
    throw mismatch()
  } catch (error) {
    if (hasCode(error, 'digest_mismatch') || (await handle.stat()).size === 0) await rm(part, { force: true })
    throw error
  } finally {
    await handle.close()
  }
}

async function place(part: string, path: string, mayReplace: boolean): Promise<void> {
  if (mayReplace) return rename(part, path)
  try {
    // Unlike a rename, this fails if a file has appeared there in the meantime.
    await link(part, path)
  } catch (error) {
    // FAT and some network shares have no links.
    if (await statOf(path)) throw error
    await rename(part, path)
  }
}

async function isSaved(download: Download, path: string): Promise<boolean> {
  const stats = await statOf(path)
  if (!stats?.isFile() || stats.size !== download.attachment.size) return false
  const handle = await open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK)
  return matches(download, handle).finally(() => handle.close())
}

/** Reads what is on the disk, not what was meant to be written there. */
async function matches({ attachment, row, signal }: Download, handle: FileHandle): Promise<boolean> {
  const hash = createHash('sha256')
  const buffer = Buffer.allocUnsafe(1024 * 1024)
  for (let offset = 0; ; ) {
    signal.throwIfAborted()
    const { bytesRead } = await handle.read(buffer, 0, buffer.length, offset)
    if (bytesRead === 0) return hash.digest('hex') === attachment.sha256
    hash.update(buffer.subarray(0, bytesRead))
    offset += bytesRead
    row.note('verifying', Math.min(offset / (attachment.size || 1), 1))
  }
}

function statOf(path: string): Promise<Stats | null> {
  return lstat(path).catch((error: unknown) => (hasCode(error, 'ENOENT') ? null : Promise.reject(error)))
}

function exists(path: string): AffixClientError {
  return inTheWay(path, 'exists and holds other bytes. Add --force to replace it.')
}

function inTheWay(path: string, fault: string): AffixClientError {
  return new AffixClientError('file_exists', `${path} ${fault}`)
}
