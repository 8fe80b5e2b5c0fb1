// This folder is the store that keeps files in an S3 bucket. writer.ts cuts the bytes into multipart parts. Bytes that
// cannot be a part yet wait in an object of their own, called a piece, and layout.ts records where each one is.

import type { Readable } from 'node:stream'
import { type MetadataValue, S3Store } from '@tus/s3-store'
import { AffixError } from '../../errors.js'
import {
  type ByteRange,
  isNoteName,
  type Ledger,
  type NoteName,
  type Part,
  type ReadRange,
  type Store,
  type StoredFile,
  type StoredItem,
  type Writer,
} from '../store.js'
import { assemble } from './assemble.js'
import { Bucket, type Multipart } from './bucket.js'
import { Claims } from './claims.js'
import { addDeleteDigest, clientConfig } from './client.js'
import { damaged, describe, isNamed, rethrowAsStoreError, withRetries } from './failures.js'
import { checkKept } from './kept.js'
import { layoutOf, objectNameOf, uploadIdOf } from './layout.js'
import { getNote, putNote } from './notes.js'
import { PROBE_NAME } from './probe.js'
import { readObject } from './read.js'
import { rewriteObject } from './rewrite.js'
import { Transfers } from './transfers.js'
import { S3Writer } from './writer.js'

export interface S3StoreOptions {
  bucket: string
  endpoint: string | null
  prefix: string
  maxSize: number
  tempDir: string
  networkTimeoutMs: number
}

const CONCURRENT_TRANSFERS = 32
const CHECK_TIMEOUT_MS = 3000

/**
 * From `S3Store` come the client, the part sizing, the transfer slots and the completion. Its own way of
 * writing is not used: it deletes a tail before the next is stored, and takes its offset from listing parts.
 */
export class AffixS3Store extends S3Store implements Store {
  readonly name: string
  readonly isLocal = false
  readonly requests: Bucket
  private readonly transfers: Transfers
  private readonly maxSize: number

  constructor(options: S3StoreOptions) {
    super({
      maxConcurrentPartUploads: CONCURRENT_TRANSFERS,
      s3ClientConfig: { bucket: options.bucket, ...clientConfig(options.endpoint, options.networkTimeoutMs) },
    })
    addDeleteDigest(this.client)
    const folder = options.prefix.replace(/^\/+|\/+$/g, '')
    this.name = folder ? `s3://${options.bucket}/${folder}` : `s3://${options.bucket}`
    this.requests = new Bucket(this.client, options.bucket, folder && `${folder}/`)
    this.transfers = new Transfers(this.requests, options.tempDir, this.partUploadSemaphore)
    this.maxSize = Math.min(options.maxSize, this.maxUploadSize)
  }

  async check(): Promise<void> {
    const abortSignal = AbortSignal.timeout(CHECK_TIMEOUT_MS)
    // HeadBucket is not used: its refusals have no body to name the cause, and a policy on a prefix denies it.
    const query = { Bucket: this.bucket, Prefix: this.requests.keyOf(''), MaxKeys: 1 }
    await withRetries(() => this.client.listObjectsV2(query, { abortSignal })).catch((cause: unknown) => {
      const reason = isNamed(cause, 'AbortError') ? `no answer in ${CHECK_TIMEOUT_MS} ms` : describe(cause)
      throw new AffixError('storage_unavailable', `S3 cannot be used: ${reason}`, { cause })
    })
  }

  async openWriter(
    file: StoredFile,
    ledger: Ledger,
    { mayDiscard } = { mayDiscard: false },
  ): Promise<Writer> {
    const partSize = this.calcOptimalPartSize(file.size ?? this.maxSize)
    return new S3Writer(this.transfers, file, ledger, partSize, mayDiscard)
  }

  checkKept(file: StoredFile, ledger: Ledger): Promise<void> {
    return checkKept(this.requests, file, ledger).catch(rethrowAsStoreError)
  }

  async seal(file: StoredFile, ledger: Ledger): Promise<void> {
    await this.sealOrThrow(file, ledger).catch(rethrowAsStoreError)
  }

  async readBytes(file: StoredFile, range: ByteRange): Promise<Readable> {
    return readObject(this.requests, objectNameOf(file), file.offset, range).catch(rethrowAsStoreError)
  }

  async rewrite(file: StoredFile, read: ReadRange): Promise<void> {
    const name = objectNameOf(file)
    const size = file.offset
    // A file that lies in a piece went up in one request. Multipart uploads are only ever named by the id.
    const partSize = name === file.id ? this.calcOptimalPartSize(size) : size
    const complete = (to: Multipart, parts: Part[]): Promise<void> => this.complete(to, parts)
    try {
      // An earlier attempt may have been cut short.
      if (size > partSize) await this.abortAll(file.id, layoutOf(file)?.multipartId ?? null)
      await rewriteObject(this.transfers, { name, size, partSize, read, complete })
    } catch (error) {
      rethrowAsStoreError(error)
    }
  }

  async free(file: StoredFile): Promise<void> {
    // Abort first: a completion still on its way could otherwise make the object after the listing.
    await this.abortAll(file.id, null).catch(rethrowAsStoreError)
    await this.removeAll(file.id, null).catch(rethrowAsStoreError)
  }

  placesOf(file: StoredFile): string[] {
    return [`${this.name}/${objectNameOf(file)}`]
  }

  measure(file: StoredFile): Promise<number | null> {
    return this.requests.sizeOfObject(objectNameOf(file)).catch(rethrowAsStoreError)
  }

  readNote(name: NoteName): Promise<string | null> {
    return getNote(this.client, { Bucket: this.bucket, Key: this.requests.keyOf(name) })
  }

  writeNote(name: NoteName, text: string): Promise<void> {
    return putNote(this.client, { Bucket: this.bucket, Key: this.requests.keyOf(name) }, text)
  }

  async *inventory(): AsyncGenerator<StoredItem> {
    try {
      for await (const { name, id } of this.requests.multiparts('')) {
        if (name.startsWith(PROBE_NAME)) continue
        yield { uploadId: uploadIdOf(name), location: `${this.name}/${name} (multipart upload ${id})` }
      }
      for await (const name of this.requests.objects('')) {
        // The empty name is the marker that consoles make for a folder.
        if (name && !isNoteName(name) && !name.startsWith(PROBE_NAME))
          yield { uploadId: uploadIdOf(name), location: `${this.name}/${name}` }
      }
    } catch (error) {
      rethrowAsStoreError(error)
    }
  }

  async close(): Promise<void> {
    await this.transfers.close()
    this.client.destroy()
  }

  private async sealOrThrow(file: StoredFile, ledger: Ledger): Promise<void> {
    const layout = layoutOf(file)
    const name = objectNameOf(file)
    let completedId: string | null = null
    if (file.offset === 0) await this.requests.putEmpty(name)
    else if (!layout) throw damaged(`Nothing says where the bytes of ${file.id} are`)
    else if (name === file.id) {
      const claims = new Claims(this.requests, ledger, file.id, layout)
      await assemble(this.transfers, file, claims, await ledger.parts(), (to, parts) =>
        this.complete(to, parts),
      )
      // The completed upload is never aborted, even if still listed: Ceph would collect the parts that are now the
      // object.
      completedId = claims.layout.multipartId
    }
    if (!layout || layout.tidy) return
    await Promise.all([this.abortAll(file.id, completedId), this.removeAll(file.id, name)])
  }

  async complete({ name, id }: Multipart, parts: Part[]): Promise<void> {
    const metadata = { file: { id: this.requests.keyOf(name) }, 'upload-id': id } as MetadataValue
    const list = parts.map((part) => ({ PartNumber: part.number, ETag: part.etag }))
    await withRetries(() => this.finishMultipartUpload(metadata, list))
  }

  private async abortAll(uploadId: string, keepId: string | null): Promise<void> {
    for await (const multipart of this.requests.multiparts(uploadId)) {
      if (multipart.name === uploadId && multipart.id !== keepId) await this.requests.abort(multipart)
    }
  }

  private async removeAll(uploadId: string, keepName: string | null): Promise<void> {
    await this.transfers.cache.drop(uploadId)
    const names: string[] = []
    for await (const name of this.requests.objects(uploadId)) {
      if (name !== keepName && uploadIdOf(name) === uploadId) names.push(name)
    }
    await this.requests.remove(names)
  }
}
