import { AffixError, hasCode } from '../../errors.js'
import type { StoredFile } from '../store.js'

export function missingBytes(file: StoredFile): AffixError {
  return new AffixError(
    'file_missing',
    `The stored bytes of upload ${file.id} are missing or cut short. Check that --data-dir is the folder ` +
      'that they were stored in, and run `affix verify`.',
  )
}

/** With `expected`, a file that is not there counts as lost rather than as a temporary fault. */
export function diskError(cause: unknown, expected?: StoredFile): AffixError {
  if (cause instanceof AffixError) return cause
  if (expected && hasCode(cause, 'ENOENT')) return missingBytes(expected)
  return hasCode(cause, 'ENOSPC', 'EDQUOT', 'EFBIG')
    ? new AffixError('storage_full', 'The disk is full. Resume the upload once there is room.', { cause })
    : new AffixError('storage_unavailable', 'The data folder cannot be used. Try again shortly.', { cause })
}
