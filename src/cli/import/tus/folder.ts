import { opendir, realpath, stat } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { FileStore } from '@tus/file-store'
import { AffixClientError } from '../../../client/error.js'
import { openSource, unreadable } from '../../../client/node/source.js'
import { reasonOf } from '../../../client/node/system-error.js'
import { hasCode, SetupError } from '../../../errors.js'
import { isWithin } from '../../paths.js'
import type { Place } from './place.js'
import type { UploadRecord } from './record.js'

/** The folder of tusd's file store, or of @tus/file-store. */
export async function folderPlace(
  given: string,
  { allowOutside, results }: { allowOutside?: boolean; results?: string },
): Promise<Place> {
  const root = await realpath(given).catch((error: unknown) => Promise.reject(unlisted(given, error)))
  if (!(await stat(root)).isDirectory())
    throw new SetupError(`--from-tus needs a folder, and ${given} is a file.`)
  const resultsFolder = results && (await realpath(dirname(results)).catch(() => undefined))
  if (resultsFolder && isWithin(root, resultsFolder))
    throw new SetupError(
      `--results would be written into ${given}, which is never changed. Name another folder.`,
    )
  // Its constructor makes the folder if it is missing, so it is called only now.
  const store = new FileStore({ directory: root })

  async function realPathOf(key: string): Promise<string> {
    const path = await realpath(resolve(root, key))
    if (allowOutside || isWithin(root, path)) return path
    throw new AffixClientError(
      'outside_base',
      `It leads to ${path}, outside ${given}. --allow-outside reads it.`,
    )
  }

  const place: Place = {
    recordEndings: ['.info', '.json'],
    keys: () => keysBelow(root, ''),
    async stat(key) {
      try {
        const stats = await stat(await realPathOf(key))
        // Reading a pipe or a device might never end.
        return stats.isFile() ? { size: stats.size, modifiedAt: stats.mtime } : null
      } catch (error) {
        if (hasCode(error, 'ENOENT', 'ENOTDIR', 'ENAMETOOLONG')) return null
        throw unreadable(error)
      }
    },
    async open(key, signal) {
      return openSource(
        await realPathOf(key).catch((error: unknown) => Promise.reject(unreadable(error))),
        signal,
      )
    },
    async keyOf(record) {
      if (record.writer !== 'tusd') return record.stem
      // Before version 1, tusd noted no path and added this ending.
      if (!record.storage && (await place.stat(`${record.stem}.bin`))) return `${record.stem}.bin`
      return chosenPath(record) ?? record.stem
    },
    async progress(record, key) {
      const file = await place.stat(key)
      if (!file) return null
      // The stock store measures the file too. It knows only its own records, in files that end in .json.
      const upload = record.writer === 'tusd' ? null : await store.getUpload(key).catch(() => null)
      return { bytes: upload?.offset ?? file.size, isFile: true }
    },
  }
  return place
}

/** Where a hook of tusd 2 put the bytes, if not beside the record. The folder may have been moved since. */
function chosenPath({ id, storage = {} }: UploadRecord): string | undefined {
  const [path, infoPath] = [storage.Path, storage.InfoPath].map((each) => each?.replaceAll('\\', '/'))
  if (!path) return undefined
  if (!infoPath) return `/${path}`.endsWith(`/${id}`) ? undefined : path
  if (infoPath === `${path}.info`) return undefined
  const oldRoot = infoPath.slice(0, -`${id}.info`.length)
  return path.startsWith(oldRoot) ? path.slice(oldRoot.length) : path
}

async function* keysBelow(root: string, folder: string): AsyncGenerator<string> {
  const path = join(root, folder)
  const entries = await opendir(path).catch((error: unknown) => Promise.reject(unlisted(path, error)))
  for await (const entry of entries) {
    if (!entry.isDirectory()) yield folder + entry.name
    // A volume's root has this folder, which only root may read.
    else if (entry.name !== 'lost+found') yield* keysBelow(root, `${folder}${entry.name}/`)
  }
}

function unlisted(path: string, error: unknown): SetupError {
  return new SetupError(`Cannot read ${path}: ${reasonOf(error)}.`)
}
