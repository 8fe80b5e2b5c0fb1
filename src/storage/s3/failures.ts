import { setTimeout as sleep } from 'node:timers/promises'
import { AffixError, hasCode, messageOf } from '../../errors.js'
import { DamagedBytes } from '../damaged.js'

const ATTEMPTS = 4
const FIRST_PAUSE_MS = 50
const PASSING_NAMES = ['RequestTimeout', 'RequestTimeTooSkewed', 'BadDigest', 'IncompleteBody']
const FULL_NAMES = ['QuotaExceeded', 'InsufficientCapacity', 'XMinioStorageFull']

export function isNamed(error: unknown, ...names: string[]): boolean {
  return error instanceof Error && names.includes(error.name)
}

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | null)?.$metadata?.httpStatusCode
}

/** The key or multipart upload is not there. A missing bucket is an outage, and says nothing of one file. */
export function isAbsent(error: unknown): boolean {
  return isNamed(error, 'NoSuchKey', 'NoSuchUpload')
}

/**
 * Only a listing can tell what these errors mean. Under a policy on a prefix an absent key is a 403, and a 404 with no
 * error code may come from a gateway.
 */
export function mayBeAbsent(error: unknown): boolean {
  return isNamed(error, 'NotFound') || (statusOf(error) === 403 && !isFull(error))
}

/** The provider does not know the request, or does not take it in this form. */
export function isUnsupported(error: unknown): boolean {
  return [400, 404, 405, 501].includes(statusOf(error) ?? 0) && !isNamed(error, ...PASSING_NAMES)
}

export function isFull(error: unknown): boolean {
  return hasCode(error, 'ENOSPC', 'EDQUOT') || isNamed(error, ...FULL_NAMES) || statusOf(error) === 507
}

function mayPass(error: unknown): boolean {
  if (error instanceof AffixError || isFull(error) || isNamed(error, 'CredentialsProviderError')) return false
  const status = statusOf(error)
  if (status === 501) return false
  // No status is a network fault, and a 2xx is a reply that was cut short.
  if (status === undefined || status < 300 || status >= 500) return true
  return status === 408 || status === 429 || isNamed(error, ...PASSING_NAMES)
}

/** Retries are ours because the SDK cannot send a stream twice. `attempt` must make its body anew. */
export async function withRetries<T>(attempt: () => Promise<T>): Promise<T> {
  let timeouts = 0
  for (let tried = 1; ; tried++) {
    try {
      return await attempt()
    } catch (error) {
      // The SDK gives the same name to a reset, which costs no time.
      if (isNamed(error, 'TimeoutError') && !hasCode(error, 'ECONNRESET', 'EPIPE')) timeouts++
      if (tried === ATTEMPTS || timeouts === 2 || !mayPass(error)) throw error
      await sleep(FIRST_PAUSE_MS * 3 ** (tried - 1) * (0.5 + Math.random()))
    }
  }
}

export function describe(error: unknown): string {
  const status = statusOf(error)
  if (status === undefined || !(error instanceof Error)) return messageOf(error)
  const told = ['', 'UnknownError', error.name].includes(error.message) ? '' : `: ${error.message}`
  return `${status} ${error.name}${told}`
}

const REMEDY = 'Restore it from a backup, or upload the file again.'

export function missing(what: string, cause?: unknown): AffixError {
  return new AffixError('file_missing', `${what}. ${REMEDY}`, { cause })
}

export function damaged(what: string, cause?: unknown): AffixError {
  return new DamagedBytes(`${what}. ${REMEDY}`, cause)
}

/** Gives a failure of S3 or of the temp folder its public form. Addresses stay in the cause, for the log. */
export function toStoreError(error: unknown): AffixError {
  if (error instanceof AffixError) return error
  if (isFull(error)) {
    const place = hasCode(error, 'ENOSPC', 'EDQUOT') ? "The server's temp folder" : 'The S3 bucket'
    return new AffixError('storage_full', `${place} is full. Resume once there is room.`, { cause: error })
  }
  const reason = statusOf(error) === undefined ? 'cannot be reached' : `answered ${(error as Error).name}`
  return new AffixError('storage_unavailable', `Storage ${reason}. Try again shortly.`, { cause: error })
}

export function rethrowAsStoreError(error: unknown): never {
  throw toStoreError(error)
}
