// This folder reads a request: its body, its query, its digests, and the address that it came from.

import { Readable } from 'node:stream'
import type { ReadableStream as WebStream } from 'node:stream/web'
import { AffixError } from '../../errors.js'
import type { Body } from '../../uploads/receiving/chunk.js'
import type { Call } from '../call.js'
import { saysBase64 } from './encodings.js'
import { StreamBody } from './stream-body.js'

/** The request's body, for a route that counts bytes as they are sent and so can undo no encoding. */
export function requestBody(call: Call): Body {
  if (saysBase64(call.header, 'request')) {
    throw new AffixError(
      'unsupported_media_type',
      "The request says that its body is base64. Offsets count the file's own bytes here, so send those.",
    )
  }
  return bodyAsSent(call)
}

/** The request's body, not decoded. It is read from Node directly where possible, because web streams cost a copy. */
export function bodyAsSent(call: Call): Body {
  const { incoming, hono } = call
  const { raw } = hono.req
  const isDirect = incoming !== undefined && isUntouched(raw)
  if (isDirect ? incoming.readableDidRead : raw.bodyUsed) {
    throw new Error('A middleware has read the request body. Keep body parsers off the routes of Affix.')
  }
  const source = isDirect ? incoming : raw.body ? Readable.fromWeb(raw.body as WebStream) : Readable.from([])
  return new StreamBody(source, call.services.settings.networkTimeoutMs)
}

/**
 * @hono/node-server hands over a stand-in, and builds a real Request only when one is needed, as by Hono's
 * `mount`. From then on that Request reads Node's stream, and a second reader would miss bytes.
 */
export function isUntouched(request: Request): boolean {
  const marks = Object.getOwnPropertySymbols(request).map((symbol) => symbol.description)
  return marks.includes('incomingKey') && !marks.includes('requestCache')
}

/** The body's length, or null if it is not known ahead. */
export function contentLength(call: Call): number | null {
  const length = call.header('content-length')
  if (length !== undefined) return Number(length)
  const isEmpty = call.incoming?.httpVersionMajor === 1 && call.header('transfer-encoding') === undefined
  return isEmpty ? 0 : null
}

export async function readAll(call: Call, limit: number, refusal: string): Promise<Buffer> {
  const tooLarge = (): AffixError => new AffixError('body_too_large', refusal)
  if ((contentLength(call) ?? 0) > limit) throw tooLarge()
  // Senders of base64 inside JSON sometimes say so of the whole request. Other encodings are refused.
  saysBase64(call.header, 'request')
  const pieces: Buffer[] = []
  let length = 0
  for await (const piece of bodyAsSent(call)) {
    length += piece.length
    if (length > limit) throw tooLarge()
    pieces.push(piece)
  }
  return Buffer.concat(pieces, length)
}

export function bufferBody(bytes: Buffer): Body {
  return {
    hurry: () => {},
    async *[Symbol.asyncIterator]() {
      yield bytes
    },
  }
}
