import { AffixError } from '../errors.js'
import type { Call } from '../http/call.js'
import { contentLength, requestBody } from '../http/request/body.js'
import { bodyDigests } from '../http/request/digests.js'
import {
  type Algorithm,
  algorithmsOf,
  CHUNK_ALGORITHMS,
  type Digests,
  findAlgorithm,
  mergeDigests,
  parseDigest,
} from '../input/digests.js'
import { decodeBase64, quote } from '../input/text.js'
import { type Body, type Chunk, type ChunkCheck, verifyChunk } from '../uploads/receiving/chunk.js'
import { Hashes } from '../uploads/receiving/hashes.js'

/** The bytes that a request carries. */
export function chunkOf(call: Call): Chunk {
  const check = checksumOf(call)
  return { body: refusingSurpriseTrailer(call, requestBody(call)), length: contentLength(call), check }
}

/** The check that a request asks for on its chunk, in a header or an announced trailer. */
function checksumOf(call: Call): ChunkCheck | undefined {
  const header = call.header('upload-checksum')
  const declared = mergeDigests(header === undefined ? {} : parseChecksum(header), bodyDigests(call))
  const isAnnounced = announcesTrailer(call)
  if (!isAnnounced && algorithmsOf(declared).length === 0) return undefined
  // A trailer names its algorithm only after the bytes have passed.
  const hashes = Hashes.of(isAnnounced ? CHUNK_ALGORITHMS : algorithmsOf(declared))
  return {
    update: (data) => hashes.update(data),
    verify() {
      const actual = hashes.digests()
      verifyChunk(declared, actual)
      if (isAnnounced) verifyChunk(parseChecksum(requireTrailer(call)), actual)
      return undefined
    },
  }
}

/** Fails a body that ends with a checksum nobody announced: it was not computed, and must not pass as checked. */
function refusingSurpriseTrailer(call: Call, body: Body): Body {
  if (call.header('transfer-encoding') === undefined || announcesTrailer(call)) return body
  return {
    hurry: (reason) => body.hurry(reason),
    async *[Symbol.asyncIterator]() {
      yield* body
      if (call.incoming?.trailers['upload-checksum'] === undefined) return
      throw new AffixError(
        'invalid_header',
        'Announce a trailing checksum with the header "Trailer: Upload-Checksum".',
      )
    },
  }
}

function announcesTrailer(call: Call): boolean {
  return /(^|,)\s*upload-checksum\s*(,|$)/i.test(call.header('trailer') ?? '')
}

function requireTrailer(call: Call): string {
  const trailer = call.incoming?.trailers['upload-checksum']
  if (trailer !== undefined) return trailer
  throw new AffixError(
    'invalid_header',
    'The announced Upload-Checksum trailer did not arrive; a proxy may have dropped it. Send it as a header.',
  )
}

function parseChecksum(text: string): Digests {
  const [name = '', ...value] = text.trim().split(/\s+/)
  const algorithm = findAlgorithm(name, CHUNK_ALGORITHMS)
  if (algorithm) return { [algorithm]: parseChecksumValue(algorithm, value.join(' ')) }
  throw new AffixError(
    'unsupported_checksum',
    `The checksum algorithm ${quote(name)} is not supported. Use one of ${CHUNK_ALGORITHMS.join(', ')}.`,
  )
}

/** Base64 of the wrong length is well formed, and matches no chunk. tus answers every mismatch with 460. */
function parseChecksumValue(algorithm: Algorithm, text: string): string {
  try {
    return parseDigest(algorithm, text)
  } catch (error) {
    const length = decodeBase64(text)?.length
    if (!length) throw error
    throw new AffixError(
      'chunk_digest_mismatch',
      `Upload-Checksum holds ${length} bytes, which is not the length of a ${algorithm} digest. The chunk was not stored.`,
    )
  }
}
