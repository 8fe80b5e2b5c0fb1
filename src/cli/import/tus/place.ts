import type { Source } from '../../../client/platform.js'
import type { UploadRecord } from './record.js'

/** A folder or a bucket that another tus server wrote. Nothing here changes it. */
export interface Place {
  /** The endings of the keys that hold an upload's record. */
  recordEndings: string[]
  /** Lists every file by its path below the place. It throws a SetupError if the place cannot be listed. */
  keys(): AsyncIterable<string>
  /** Returns null if there is no such file. */
  stat(key: string): Promise<{ size: number; modifiedAt: Date } | null>
  open(key: string, signal?: AbortSignal): Promise<Source>
  /** Where an upload's bytes are, if they are anywhere. */
  keyOf(record: UploadRecord): Promise<string>
  /** How many bytes have arrived, and whether they are one whole file. It is null if they are gone. */
  progress(record: UploadRecord, key: string): Promise<{ bytes: number; isFile: boolean } | null>
}
