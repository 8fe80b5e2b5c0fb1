import { Readable } from 'node:stream'
import type { S3 } from '@aws-sdk/client-s3'
import type { ByteRange, Part } from '../store.js'
import { isAbsent, missing, statusOf, withRetries } from './failures.js'
import { sizeOf } from './layout.js'
import { md5OfAll, readAll, type Spool } from './spool.js'

export interface Multipart {
  name: string
  id: string
}

type Payload = { Body: Readable | Buffer; ContentLength: number; ContentMD5: string }

const DELETE_BATCH = 1000

/** The requests that Affix makes, each with retries. Names are keys without the prefix. */
export class Bucket {
  constructor(
    private readonly client: S3,
    private readonly bucket: string,
    private readonly prefix: string,
  ) {}

  keyOf(name: string): string {
    return this.prefix + name
  }

  async put(name: string, spools: readonly Spool[], md5: string): Promise<void> {
    await withRetries(() =>
      sendOnce(spools, md5, (payload, abortSignal) =>
        this.client.putObject({ ...this.at(name), ...payload }, { abortSignal }),
      ),
    )
  }

  async putEmpty(name: string): Promise<void> {
    await this.put(name, [], await md5OfAll([]))
  }

  /** If it was `retried`, an earlier attempt may yet land. */
  async putPart(
    to: Multipart,
    number: number,
    spools: readonly Spool[],
    md5: string,
  ): Promise<{ part: Part; retried: boolean }> {
    const target = { ...this.at(to.name), UploadId: to.id, PartNumber: number }
    let attempts = 0
    const { ETag } = await withRetries(() => {
      attempts++
      return sendOnce(spools, md5, (payload, abortSignal) =>
        this.client.uploadPart({ ...target, ...payload }, { abortSignal }),
      )
    }).catch((error: unknown) => {
      throw isAbsent(error) ? missing(`The multipart upload of ${to.name} is gone from S3`, error) : error
    })
    if (!ETag) throw new Error('S3 gave a part no ETag')
    return { part: { number, size: sizeOf(spools), etag: ETag }, retried: attempts > 1 }
  }

  /** One attempt, as only the reader of the body knows whether it worked. */
  async getOnce(name: string, size: number, range: ByteRange): Promise<Readable> {
    const reply = await this.client
      .getObject({ ...this.at(name), Range: `bytes=${range.start}-${range.end - 1}` })
      .catch((error: unknown) => {
        if (statusOf(error) === 416) throw missing(`The object ${name} is shorter than ${size} bytes`, error)
        throw isAbsent(error) ? missing(`The object ${name} is not in the bucket`, error) : error
      })
    const body = reply.Body as Readable
    // A failure before the reader starts stays in the stream for it, and must not end the process.
    body.on('error', () => {})
    const found = Number(reply.ContentRange?.split('/')[1] ?? reply.ContentLength)
    if (found === size && reply.ContentLength === range.end - range.start) return body
    body.destroy()
    if (found === size) throw new Error('S3 ignored a Range header')
    throw missing(`The object ${name} holds ${found} bytes, not ${size}`)
  }

  /** Null when there is no such object. */
  async sizeOfObject(name: string): Promise<number | null> {
    const reply = await withRetries(() => this.client.headObject(this.at(name))).catch(nullIfAbsent)
    return reply?.ContentLength ?? null
  }

  async remove(names: readonly string[]): Promise<void> {
    for (let at = 0; at < names.length; at += DELETE_BATCH) {
      const Objects = names.slice(at, at + DELETE_BATCH).map((name) => ({ Key: this.keyOf(name) }))
      await withRetries(async () => {
        const { Errors } = await this.client.deleteObjects({
          Bucket: this.bucket,
          Delete: { Objects, Quiet: true },
        })
        // Tried again too: Ceph fails a key that another instance is writing or deleting at the same moment.
        const refusal = Errors?.find((error) => error.Code !== 'NoSuchKey')
        if (refusal) throw new Error(`S3 did not delete ${refusal.Key}: ${refusal.Code}`)
      })
    }
  }

  /** A lost reply leaves a multipart upload that nobody knows of. Sealing and freeing find it by listing. */
  async startMultipart(name: string): Promise<string> {
    const { UploadId } = await withRetries(() => this.client.createMultipartUpload(this.at(name)))
    if (!UploadId) throw new Error('S3 gave a multipart upload no id')
    return UploadId
  }

  async abort({ name, id }: Multipart): Promise<void> {
    const target = { ...this.at(name), UploadId: id }
    await withRetries(() => this.client.abortMultipartUpload(target)).catch(nullIfAbsent)
  }

  async *parts({ name, id }: Multipart): AsyncGenerator<Part> {
    let PartNumberMarker: string | undefined
    do {
      const query = { ...this.at(name), UploadId: id, PartNumberMarker }
      const page = await withRetries(() => this.client.listParts(query))
      for (const { PartNumber = 0, Size = 0, ETag = '' } of page.Parts ?? []) {
        yield { number: PartNumber, size: Size, etag: ETag }
      }
      PartNumberMarker = page.IsTruncated ? page.NextPartNumberMarker : undefined
    } while (PartNumberMarker)
  }

  /** Affix makes no folders, so those under its prefix are someone else's and are not entered. */
  async *objects(nameStart: string): AsyncGenerator<string> {
    let ContinuationToken: string | undefined
    do {
      const query = { Bucket: this.bucket, Prefix: this.keyOf(nameStart), Delimiter: '/', ContinuationToken }
      const page = await withRetries(() => this.client.listObjectsV2(query))
      for (const { Key = '' } of page.Contents ?? []) yield Key.slice(this.prefix.length)
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined
    } while (ContinuationToken)
  }

  async *multiparts(nameStart: string): AsyncGenerator<Multipart> {
    let marker = {}
    for (;;) {
      const query = { Bucket: this.bucket, Prefix: this.keyOf(nameStart), ...marker }
      const page = await withRetries(() => this.client.listMultipartUploads(query))
      for (const { Key = '', UploadId = '' } of page.Uploads ?? []) {
        const name = Key.slice(this.prefix.length)
        if (!name.includes('/')) yield { name, id: UploadId }
      }
      if (!page.IsTruncated) return
      marker = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker }
    }
  }

  private at(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: this.keyOf(name) }
  }
}

function nullIfAbsent(error: unknown): null {
  if (isAbsent(error)) return null
  throw error
}

async function sendOnce<T>(
  spools: readonly Spool[],
  md5: string,
  send: (payload: Payload, signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const size = sizeOf(spools)
  const stop = new AbortController()
  // The SDK pipes the body and does not listen for its errors.
  const body = Readable.from(readAll(spools), { objectMode: false }).on('error', (error) => stop.abort(error))
  try {
    return await send(
      { Body: size ? body : Buffer.alloc(0), ContentLength: size, ContentMD5: md5 },
      stop.signal,
    )
  } catch (error) {
    // A refusal can come before the body is sent, and would leave the connection half used.
    stop.abort()
    throw error
  } finally {
    body.destroy()
  }
}
