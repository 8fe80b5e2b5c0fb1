import { z } from '@hono/zod-openapi'
import pLimit from 'p-limit'
import { linkExternal } from '../attachments/external.js'
import type { Linked } from '../attachments/link.js'
import { AffixError } from '../errors.js'
import { bufferBody, readAll } from '../http/body.js'
import { type Call, callerOf } from '../http/call.js'
import { mergeDescriptions, parseDescription, parseMediaType, type Targeted } from '../input/description.js'
import { LIMITS } from '../input/limits.js'
import { decodeBase64 } from '../input/text.js'
import { attachWhole } from '../uploads/single.js'
import { attachUpload, checkSizeClaim } from './attach-upload.js'
import { count, fileFields } from './fields.js'
import { JSON_TOO_LARGE, parseJsonObject, parseNamed } from './parse.js'

/** Base64 takes four characters for three bytes. The rest is room for line breaks and escaped slashes. */
const BODY_BYTES = LIMITS.base64FileBytes * 1.5 + LIMITS.jsonBytes
const TOO_LARGE = 'A base64 file is limited to 16 MiB. Send a larger one in chunks, from POST /v1/uploads.'

/** Decoding makes several copies of a body, so large ones take turns. */
const largeBodies = pLimit(1)

export const AttachBody = z.object({
  contentBase64: z.string().optional().openapi({ description: 'The file, at most 16 MiB. Needs filename.' }),
  uploadId: z.string().optional().openapi({ description: 'A verified upload.' }),
  url: z.string().optional().openapi({ description: 'An http or https link. It is stored, never fetched.' }),
  size: count().optional(),
  ...fileFields,
})

export async function attachFromJson(call: Call, fromRequest: Targeted): Promise<Linked> {
  const bytes = await readJson(call)
  const attach = (): Promise<Linked> => attachFromBytes(call, fromRequest, bytes)
  return bytes.length > LIMITS.jsonBytes ? largeBodies(attach) : attach()
}

async function attachFromBytes(call: Call, fromRequest: Targeted, bytes: Buffer): Promise<Linked> {
  const body = parseNamed(AttachBody, Object.entries(parseJsonObject(call, bytes)), 'JSON key')
  if (body.contentBase64 === undefined && bytes.length > LIMITS.jsonBytes)
    throw new AffixError('body_too_large', JSON_TOO_LARGE)
  const description = {
    ...mergeDescriptions(fromRequest, parseDescription(body)),
    entity: fromRequest.entity,
  }
  const { contentBase64, uploadId, url, size = null } = body
  if ([contentBase64, uploadId, url].filter((source) => source !== undefined).length !== 1) {
    throw new AffixError(
      'invalid_request',
      'Give exactly one of contentBase64, uploadId and url. If the body is itself the file, add ?filename=.',
    )
  }
  if (contentBase64 !== undefined) return attachBase64(call, description, contentBase64, size)
  if (uploadId !== undefined) return attachUpload(call, description, uploadId, size)
  if (call.principal.contentTypes !== null) {
    throw new AffixError(
      'content_type_not_allowed',
      'The token limits content types, and the type of a link cannot be checked.',
    )
  }
  return linkExternal(call.services, { ...description, url: url as string, size }, callerOf(call).cause)
}

function readJson(call: Call): Promise<Buffer> {
  const type = parseMediaType(call.header('content-type'))
  // curl's -d labels everything as a form, and some clients label JSON as text.
  if (type !== null && !/json$|^text\/plain$|x-www-form-urlencoded$/.test(type)) {
    throw new AffixError('invalid_request', 'A raw file needs its name. Add ?filename=NAME to the URL.')
  }
  // UTF-16 takes two bytes a character.
  return readAll(call, 2 * BODY_BYTES, TOO_LARGE)
}

function attachBase64(call: Call, description: Targeted, text: string, size: number | null): Promise<Linked> {
  if (description.filename === null)
    throw new AffixError('invalid_request', 'contentBase64 needs a filename.')
  const [prefix = '', type] = /^\s*data:([^,]{0,255});base64,/i.exec(text) ?? []
  const bytes = decodeBase64(text.slice(prefix.length).replace(/\s+/g, ''))
  if (!bytes)
    throw new AffixError(
      'invalid_request',
      'contentBase64 is not base64, or is cut short. Encode the file again.',
    )
  if (bytes.length > LIMITS.base64FileBytes) throw new AffixError('body_too_large', TOO_LARGE)
  checkSizeClaim(size, bytes.length)
  const declaredType = description.declaredType ?? parseMediaType(type)
  const file = {
    description: { ...description, declaredType },
    body: bufferBody(bytes),
    length: bytes.length,
  }
  return attachWhole(call.services, file, callerOf(call))
}
