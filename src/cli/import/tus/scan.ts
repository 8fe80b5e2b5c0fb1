import { AffixClientError } from '../../../client/error.js'
import type { Fault } from '../source.js'
import type { Place } from './place.js'
import { damaged, parseRecord, type UploadRecord } from './record.js'

const AT_ONCE = 32
/** Metadata comes in a request's header, so a larger file is somebody's upload. */
const LARGEST_RECORD_BYTES = 4 * 1024 * 1024
/** These endings mark tusd's locks, and the bytes that wait in S3 for a part to fill. */
const SERVERS_OWN = /\.(lock|stop|part)$/

export interface Finished {
  state: 'finished'
  record: UploadRecord
  /** The key is null for an empty file that has no object. */
  key: string | null
  recordedAt: Date
}

/** What one file of the place turned out to be. */
export type Finding = { name: string; hasFile: boolean } & (
  | Finished
  | { state: 'unfinished'; bytes: number; size: number | null }
  | { state: 'faulty'; fault: Fault }
  | { state: 'partial' | 'no record' }
)

/** Looks at every file, a few at a time, and judges each upload by the bytes that are really there. */
export async function* scan(place: Place): AsyncGenerator<Finding> {
  let batch: string[] = []
  const examineBatch = (): Promise<Finding[]> => Promise.all(batch.map((key) => examine(place, key)))
  for await (const key of place.keys()) {
    if (SERVERS_OWN.test(key) || batch.push(key) < AT_ONCE) continue
    yield* await examineBatch()
    batch = []
  }
  yield* await examineBatch()
}

async function examine(place: Place, key: string): Promise<Finding> {
  const ending = place.recordEndings.find((each) => key.endsWith(each))
  const name = ending ? key.slice(0, -ending.length) : key
  try {
    if (!ending || (await hasRecord(place, key))) return { state: 'no record', name: key, hasFile: false }
    const file = await place.stat(key)
    if (!file) throw damaged('is not a regular file, or was removed just now')
    if (file.size > LARGEST_RECORD_BYTES) throw damaged('is far too large to be one')
    const source = await place.open(key)
    const bytes = await source.read(0, source.size).finally(() => source.close?.())
    return await judge(place, parseRecord(bytes, name), file.modifiedAt)
  } catch (error) {
    if (!(error instanceof AffixClientError)) throw error
    const hasFile = (await place.stat(name).catch(() => true)) !== null
    return { state: 'faulty', name, hasFile, fault: { code: error.code, detail: error.detail } }
  }
}

/** A server may name uploads after their files. What a client sent as report.json must not pass for a record. */
async function hasRecord(place: Place, key: string): Promise<boolean> {
  for (const ending of place.recordEndings) if (await place.stat(key + ending)) return true
  return false
}

async function judge(place: Place, record: UploadRecord, recordedAt: Date): Promise<Finding> {
  const { stem: name, size } = record
  const key = await place.keyOf(record)
  if (record.isPartial) return { state: 'partial', name, hasFile: (await place.stat(key)) !== null }
  const progress = await place.progress(record, key)
  const hasFile = progress?.isFile ?? false
  // For an empty file, @tus/s3-store never makes an object.
  if (size === 0 && !progress?.bytes)
    return { state: 'finished', name, hasFile, record, key: hasFile ? key : null, recordedAt }
  if (!progress)
    throw new AffixClientError(
      'file_not_found',
      'Its record is there but its bytes are not: it was aborted, or its file was moved or removed.',
    )
  const { bytes } = progress
  if (size !== null && bytes > size) throw damaged(`gives a size of ${size}, but the file has ${bytes} bytes`)
  return hasFile && bytes === size
    ? { state: 'finished', name, hasFile, record, key, recordedAt }
    : { state: 'unfinished', name, hasFile, bytes, size }
}
