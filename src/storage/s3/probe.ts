import { messageOf, SetupError } from '../../errors.js'
import type { Bucket } from './bucket.js'
import { describe, isNamed, statusOf } from './failures.js'
import { clearSpools, Spool } from './spool.js'

export const PROBE_NAME = '.affix-probe'

/** Tries each kind of request once, so that a missing permission stops the start and not an upload. */
export async function probeWrites(bucket: Bucket, storeName: string): Promise<void> {
  const steps: [string, () => Promise<unknown>][] = [
    ['s3:PutObject', () => bucket.putEmpty(PROBE_NAME)],
    ['s3:GetObject', () => bucket.sizeOfObject(PROBE_NAME)],
    ['s3:DeleteObject', () => bucket.remove([PROBE_NAME])],
    ['s3:ListBucketMultipartUploads', () => bucket.multiparts(PROBE_NAME).next()],
  ]
  for (const [action, step] of steps) {
    await step().catch((cause: unknown) => {
      // A full bucket still serves downloads and deletes, and uploads get their 507.
      if (isNamed(cause, 'QuotaExceeded')) return
      const message = `Cannot use ${storeName}: ${action} failed (${describe(cause)}). Allow it for this credential.`
      throw new SetupError(message, { cause })
    })
  }
}

export async function prepareTempDir(dir: string): Promise<void> {
  try {
    await clearSpools(dir)
    await (await Spool.open(dir)).discard()
  } catch (cause) {
    throw new SetupError(`Cannot write temp files in ${dir}: ${messageOf(cause)}`, { cause })
  }
}

/** Says why the first request failed, and which setting mends it. */
export function explainRefusal(error: Error, bucket: string, endpoint: string | null): SetupError {
  const { cause } = error
  const place = endpoint ? new URL(endpoint).origin : 'AWS'
  const reason = error.message.replace('S3 cannot be used: ', '')
  return new SetupError(`Cannot use the S3 bucket "${bucket}" at ${place}: ${adviceFor(cause)} (${reason})`, {
    cause,
  })
}

function adviceFor(cause: unknown): string {
  if (isNamed(cause, 'NoSuchBucket')) return 'it does not exist. Create it, or correct --s3-bucket'
  if (isNamed(cause, 'InvalidBucketName')) return 'that is no bucket name. Correct --s3-bucket'
  if (isNamed(cause, 'CredentialsProviderError')) {
    return 'there is no credential. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY'
  }
  if (isNamed(cause, 'InvalidAccessKeyId', 'SignatureDoesNotMatch', 'ExpiredToken', 'InvalidToken')) {
    return 'the credential is wrong. Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY'
  }
  if (isNamed(cause, 'PermanentRedirect', 'AuthorizationHeaderMalformed')) {
    return 'it is in another region. Set AWS_REGION'
  }
  if (isNamed(cause, 'RequestTimeTooSkewed')) return "this machine's clock is wrong"
  if (statusOf(cause) === 403) return 'the credential may not list it. Allow s3:ListBucket'
  return 'no S3 service answers there. Check --s3-endpoint'
}
