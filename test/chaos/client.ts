import { createHash } from 'node:crypto'
import { DefaultHttpStack, type HttpRequest, type HttpResponse, Upload } from 'tus-js-client'
import type { Random } from './random.js'

const KiB = 1024
const MiB = 1024 * KiB
const SUCCEEDING = ['plain', 'with creation', 'checksums', 'deferred length', 'parallel'] as const
const FAILING = ['wrong digest', 'abandoned', 'terminated'] as const
/** About two minutes of retries without progress. */
const RETRY_DELAYS = [0, 100, ...Array<number>(400).fill(300)]

export interface Outcome {
  entityId: string
  kind: (typeof SUCCEEDING)[number] | (typeof FAILING)[number]
  size: number
  sha256: string
  /** Set if the client reported success. */
  attachmentId: string | null
  violations: string[]
}

const digest = (algorithm: string, bytes: Buffer) => createHash(algorithm).update(bytes).digest()

/** Uploads one made-up file with tus-js-client, and watches every answer for a broken promise. */
export async function uploadOne(server: string, entityId: string, random: Random): Promise<Outcome> {
  const kind = random.pick<Outcome['kind']>(random.chance(0.85) ? SUCCEEDING : FAILING)
  // The large ones are more than one S3 part.
  const size = random.chance(0.015) ? random.between(9 * MiB, 18 * MiB) : random.between(100, 100 * KiB)
  const bytes = random.bytes(size)
  const sha256 = digest('sha256', bytes).toString('hex')
  const outcome: Outcome = { entityId, kind, size, sha256, attachmentId: null, violations: [] }
  const givesUp = kind === 'abandoned' || kind === 'terminated'
  const claimed = kind === 'wrong digest' ? '0'.repeat(64) : random.chance(0.5) && sha256
  const watch = watcher(outcome)
  let restarts = 0

  await new Promise<unknown>((done) => {
    const upload: Upload = new Upload(bytes, {
      endpoint: `${server}/files?entityType=chaos&entityId=${entityId}`,
      metadata: { filename: `${entityId}.bin`, ...(claimed && { sha256: claimed }) },
      chunkSize: Math.ceil(size / random.between(givesUp ? 4 : 1, 6)),
      uploadDataDuringCreation: kind === 'with creation',
      uploadLengthDeferred: kind === 'deferred length',
      parallelUploads: kind === 'parallel' ? 3 : 1,
      ...(kind === 'checksums' && { httpStack: checksumStack(random) }),
      retryDelays: RETRY_DELAYS,
      onShouldRetry({ originalResponse: answer }) {
        if (outcome.violations.length > 0) return false
        const status = answer?.getStatus() ?? 0
        if (status === 460) return answer?.getBody().includes('chunk_digest_mismatch') === true
        return status < 400 || status >= 500 || status === 409 || status === 423
      },
      onAfterResponse: watch,
      onChunkComplete(_, accepted) {
        if (givesUp && accepted < size) upload.abort(kind === 'terminated').then(done, done)
      },
      onSuccess({ lastResponse }) {
        outcome.attachmentId = lastResponse.getHeader('Attachment-Id') ?? null
        if (!outcome.attachmentId) outcome.violations.push('success came with no Attachment-Id')
        if (kind === 'wrong digest') outcome.violations.push('a file with a wrong digest succeeded')
        done(null)
      },
      onError(error) {
        // tus-js-client does not retry a cut in the POST that joins partials. An application starts it again.
        if (kind === 'parallel' && !('originalRequest' in error) && restarts++ < RETRY_DELAYS.length) {
          return void setTimeout(() => upload.start(), 300)
        }
        const rejected = kind === 'wrong digest' && /response code: (460|410)/.test(error.message)
        if (!rejected) outcome.violations.push(`the client gave up: ${error.message}`)
        done(null)
      },
    })
    upload.start()
  })
  return outcome
}

/** A client's requests to one URL follow one another, so each answer must hold all that earlier ones gave. */
function watcher({ kind, violations }: Outcome) {
  const acknowledged = new Map<string, number>()
  return (request: HttpRequest, answer: HttpResponse) => {
    const [method, status] = [request.getMethod(), answer.getStatus()]
    const url = answer.getHeader('Location') ?? request.getURL()
    if (status === 500) violations.push(`${method} ${url} answered 500 ${answer.getBody()}`)
    const allowedOnHead = kind === 'wrong digest' ? [200, 423, 410] : [200, 423]
    if (method === 'HEAD' && !allowedOnHead.includes(status)) {
      violations.push(`HEAD ${url} answered ${status}, so the client started over`)
    }
    const header = answer.getHeader('Upload-Offset')
    if (header === undefined) return
    const [offset, before] = [Number(header), acknowledged.get(url) ?? 0]
    if (offset < before) violations.push(`the offset of ${url} went back from ${before} to ${offset}`)
    acknowledged.set(url, offset)
  }
}

/** Adds Upload-Checksum, which tus-js-client lacks, and damages one chunk in six after summing it. */
function checksumStack(random: Random) {
  const stack = new DefaultHttpStack({})
  return {
    getName: () => 'checksums',
    createRequest(method: string, url: string) {
      const request = stack.createRequest(method, url)
      const send = request.send.bind(request)
      request.send = (body?: Buffer) => {
        if (!body?.length) return send(body)
        request.setHeader('Upload-Checksum', `sha1 ${digest('sha1', body).toString('base64')}`)
        if (!random.chance(1 / 6)) return send(body)
        return send(Object.assign(Buffer.from(body).fill('damage', 0, 6), { size: body.length }))
      }
      return request
    },
  }
}
