import { randomBytes } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { messageOf, SetupError } from '../../errors.js'
import type { Part } from '../store.js'
import type { Bucket, Multipart } from './bucket.js'
import { describe, isFull, isNamed, statusOf } from './failures.js'
import { readObject } from './read.js'
import { clearSpools, Spool } from './spool.js'

/** The start of every key that the probe writes. */
export const PROBE_NAME = '.affix-probe'
const CONTENT = Buffer.from('Affix writes this at its start, and removes it again.\n')
/** No probe runs for this long, so an older key was left by a start that failed or was killed. */
const STALE_AFTER_MS = 3_600_000

const DECRYPT = ', and kms:Decrypt if the bucket is encrypted with a KMS key'
const ENCRYPT = ', and kms:GenerateDataKey and kms:Decrypt if the bucket is encrypted with a KMS key'

/** The right that each request needs, by the request's name in the S3 API. */
const RIGHTS = {
  PutObject: `s3:PutObject${ENCRYPT}`,
  GetObject: `s3:GetObject${DECRYPT}`,
  HeadObject: 's3:GetObject',
  ListObjectsV2: 's3:ListBucket',
  DeleteObjects: 's3:DeleteObject',
  CreateMultipartUpload: `s3:PutObject${ENCRYPT}`,
  UploadPart: `s3:PutObject${ENCRYPT}`,
  ListParts: 's3:ListMultipartUploadParts',
  ListMultipartUploads: 's3:ListBucketMultipartUploads',
  CompleteMultipartUpload: `s3:PutObject${ENCRYPT}`,
  AbortMultipartUpload: 's3:AbortMultipartUpload',
}

interface Probed {
  name: string
  requests: Bucket
  complete(multipart: Multipart, parts: Part[]): Promise<void>
}

/** Makes each kind of request that uploads rely on, so that a missing right stops the start and not an upload. */
export async function probe(store: Probed, tempDir: string): Promise<void> {
  const content = await openContent(tempDir)
  // Instances may start together, so each probe has keys of its own.
  const name = `${PROBE_NAME}-${Date.now()}-${randomBytes(6).toString('hex')}`
  try {
    await tryRequests(store, name, content)
    await clear(store.requests, isStale, PROBE_NAME)
  } catch (error) {
    const { cause } = error as Error
    // After no answer at all, more requests would only hold the message back.
    if (!isNamed(cause, 'TimeoutError')) await clear(store.requests, () => true, name)
    // A full bucket still serves downloads and deletes, and uploads get their 507.
    if (!isFull(cause)) throw error
  } finally {
    await content.discard()
  }
}

async function tryRequests(store: Probed, name: string, content: Spool): Promise<void> {
  const { requests: bucket } = store
  const { size } = content
  const step = <T>(request: keyof typeof RIGHTS, run: () => Promise<T>): Promise<T> =>
    run().catch((cause: unknown) => {
      const advice =
        [401, 403].includes(statusOf(cause) ?? 0) || isNamed(cause, 'AccessDenied')
          ? `Allow this credential ${RIGHTS[request]}`
          : `Affix needs this request to work. It takes the right ${RIGHTS[request]}`
      throw new SetupError(`Cannot use ${store.name}: ${request} failed (${describe(cause)}). ${advice}.`, {
        cause,
      })
    })
  const confirm = (
    request: keyof typeof RIGHTS,
    fault: string,
    holds: () => Promise<boolean>,
  ): Promise<void> =>
    step(request, async () => {
      if (!(await holds())) throw new Error(fault)
    })

  await step('PutObject', () => bucket.put(name, [content], content.md5()))
  await confirm(
    'HeadObject',
    'it did not find a new object',
    async () => (await bucket.sizeOfObject(name)) === size,
  )
  // Only reading the bytes shows that they can be decrypted.
  await confirm('GetObject', 'it gave other bytes than were asked for', async () =>
    CONTENT.subarray(1).equals(await buffer(await readObject(bucket, name, size, { start: 1, end: size }))),
  )
  // Listings find what is to be freed, and tell an absent key from a refused one.
  await confirm('ListObjectsV2', 'it left out a new object', async () => (await bucket.sizes(name)).has(name))

  const start = async (key: string): Promise<Multipart> => ({
    name: key,
    id: await step('CreateMultipartUpload', () => bucket.startMultipart(key)),
  })
  const multipart = await start(`${name}-parts`)
  const { part } = await step('UploadPart', () => bucket.putPart(multipart, 1, [content], content.md5()))
  await confirm('ListMultipartUploads', 'it left out a new upload', () => bucket.hasMultipart(multipart))
  await confirm('ListParts', 'it left out a new part', async () =>
    Boolean((await bucket.parts(multipart))?.has(1)),
  )
  await step('CompleteMultipartUpload', () =>
    store.complete(multipart, [part]).catch(async (error: unknown) => {
      // A completion whose reply was lost fails when it is tried again.
      if ((await bucket.sizeOfObject(multipart.name)) !== size) throw error
    }),
  )
  const unwanted = await start(`${name}-abort`)
  await step('AbortMultipartUpload', () => bucket.abort(unwanted))

  await step('DeleteObjects', () => bucket.remove([name, multipart.name]))
  await confirm(
    'HeadObject',
    'it found a deleted object',
    async () => (await bucket.sizeOfObject(name)) === null,
  )
}

function isStale(name: string): boolean {
  return Number(name.split('-')[2]) < Date.now() - STALE_AFTER_MS
}

/** Removes what probes left, as far as the credential may. A later start gets the rest. */
async function clear(bucket: Bucket, isLitter: (name: string) => boolean, nameStart: string): Promise<void> {
  const abortUploads = async (): Promise<void> => {
    for await (const multipart of bucket.multiparts(nameStart)) {
      if (isLitter(multipart.name)) await bucket.abort(multipart)
    }
  }
  const removeObjects = async (): Promise<void> =>
    bucket.remove([...(await bucket.sizes(nameStart)).keys()].filter(isLitter))
  await Promise.allSettled([abortUploads(), removeObjects()])
}

async function openContent(dir: string): Promise<Spool> {
  let spool: Spool | undefined
  try {
    await clearSpools(dir)
    spool = await Spool.open(dir)
    await spool.append(CONTENT)
    return spool
  } catch (cause) {
    await spool?.discard()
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
