import { isAscii } from 'node:buffer'
import { formatBytes } from '../../config/units.js'
import { AffixError } from '../../errors.js'
import type { Call } from '../../http/call.js'
import { type ByteReader, derivedBody } from '../../http/request/byte-reader.js'
import { LIMITS } from '../../input/limits.js'
import { charsetOf, utf16Of } from '../../input/text.js'
import { markSoleUse, recycle } from '../../storage/recycle.js'
import type { Body } from '../../uploads/receiving/chunk.js'
import { parseJsonObject, undecodableJson } from '../parsing/named-values.js'
import { JsonSplitter } from './json-splitter.js'

/** In these encodings, the second byte of a character may look like a backslash or a bracket. */
const MULTI_BYTE = /^(shift_jis|gbk|gb18030|big5|euc-kr)$/

/** A JSON body that may hold a file as base64. */
export interface JsonBody {
  /** The file's bytes, or none. It ends only when the whole body has. */
  body: Body
  /**
   * Call this and the two methods below only once `body` has ended. The members have an empty string in the file's
   * place.
   */
  members(): Record<string, unknown>
  hasFile(): boolean
  /** The media type in a `data:` prefix. */
  mediaType(): string | undefined
}

export function openJson(call: Call, reader: ByteReader): JsonBody {
  const splitter = new JsonSplitter()
  let members: Record<string, unknown> = {}

  async function* read(): AsyncGenerator<Buffer> {
    let size = 0
    for await (const data of inAsciiEncoding(call, reader)) {
      const found = splitter.write(data)
      recycle([data])
      for (const bytes of found) {
        size += bytes.length
        if (size > LIMITS.base64FileBytes && splitter.file?.key !== '$content') throw tooLarge()
        yield markSoleUse(bytes)
      }
    }
    if (splitter.isInFile)
      throw new AffixError('invalid_json', 'The body is not valid JSON: it is cut short inside the file.')
    members = parseJsonObject(call, splitter.rest)
  }

  return {
    body: derivedBody(reader, read()),
    members: () => members,
    hasFile: () => splitter.file !== null,
    mediaType: () => splitter.file?.decoder.mediaType,
  }
}

/** Turns UTF-16 and the East Asian code pages into UTF-8. Any other encoding is decoded later, with the rest. */
async function* inAsciiEncoding(call: Call, reader: ByteReader): AsyncGenerator<Buffer> {
  const encoding = utf16Of(await reader.peek(2)) ?? (yield* findMultiByte(call, reader))
  if (encoding === null) return yield* reader
  const decoder = new TextDecoder(encoding, { fatal: true })
  const decode = (data?: Buffer): Buffer => {
    try {
      return Buffer.from(decoder.decode(data, { stream: data !== undefined }))
    } catch {
      throw undecodableJson()
    }
  }
  for await (const data of reader) yield decode(data)
  yield decode()
}

/** Senders name their system's code page and then write UTF-8. Passes ASCII on until other bytes show which it is. */
async function* findMultiByte(call: Call, reader: ByteReader): AsyncGenerator<Buffer, string | null> {
  const declared = multiByteOf(call)
  if (declared === null) return null
  let data = await reader.peek(1)
  for (; data.length > 0 && isAscii(data); data = await reader.peek(1)) yield reader.take(data.length)
  const ahead = await reader.peek(data.length + 1024)
  try {
    new TextDecoder('utf-8', { fatal: true }).decode(ahead, { stream: true })
    return null
  } catch {
    return declared
  }
}

function multiByteOf(call: Call): string | null {
  try {
    const { encoding } = new TextDecoder(charsetOf(call.header('content-type')))
    return MULTI_BYTE.test(encoding) ? encoding : null
  } catch {
    return null
  }
}

function tooLarge(): AffixError {
  return new AffixError(
    'body_too_large',
    `A file in contentBase64 is limited to ${formatBytes(LIMITS.base64FileBytes)}. Send a larger one in chunks, from POST /v1/uploads.`,
  )
}
