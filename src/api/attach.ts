import { z } from '@hono/zod-openapi'
import { requireAction } from '../access/rules.js'
import { presentAttachment } from '../attachments/attachment.js'
import type { Linked } from '../attachments/link.js'
import { AffixError } from '../errors.js'
import { location } from '../http/address.js'
import { contentLength, requestBody } from '../http/body.js'
import { type Call, callerOf, json, type Reply } from '../http/call.js'
import { answers, binary, headersOf } from '../http/describe.js'
import { bodyDigests, fileDigests } from '../http/digests.js'
import { queryOf } from '../http/query.js'
import type { Operation } from '../http/route.js'
import {
  type Description,
  mergeDescriptions,
  parseDescription,
  parseMediaType,
  type Targeted,
} from '../input/description.js'
import { algorithmsOf, mergeDigests } from '../input/digests.js'
import { readFilename } from '../input/filename.js'
import { attachWhole } from '../uploads/single.js'
import { AttachBody, attachFromJson } from './attach-json.js'
import { fileFields } from './fields.js'
import { isForm, withForm } from './form.js'
import { filenameHeader } from './headers.js'
import { isChunkedStart, startChunked } from './microsoft.js'
import { parseNamed, pathEntity } from './parse.js'
import { Attachment, entityParams, Upload } from './schemas.js'

const FileFields = z.object(fileFields)

/** What the path, the query and the headers say of a file. */
export async function describeRequest(
  call: Call,
  entries: [string, string][] = queryOf(call),
): Promise<Targeted> {
  const entity = pathEntity(call)
  await requireAction(call.principal, 'upload', entity)
  const query = parseDescription(parseNamed(FileFields, entries, 'query parameter'))
  const headers = { ...readFilename(filenameHeader(call)), digests: fileDigests(call) }
  return { ...mergeDescriptions(query, headers), entity }
}

/** The body is the file. */
export function attachRaw(call: Call, description: Targeted): Promise<Linked> {
  if (call.header('content-range') !== undefined) {
    throw new AffixError(
      'invalid_header',
      'This route takes whole files. To send ranges, start with POST /v1/uploads.',
    )
  }
  const declaredType = description.declaredType ?? parseMediaType(call.header('content-type'))
  const digests = mergeDigests(description.digests, bodyDigests(call))
  const file = {
    description: { ...description, declaredType, digests },
    body: requestBody(call),
    length: contentLength(call),
  }
  return attachWhole(call.services, file, callerOf(call))
}

export function attachFromForm(call: Call, description: Targeted): Promise<Linked> {
  refuseBodyDigests(call)
  return withForm(call, ['file'], (form) => {
    const fromFields = (): Description =>
      mergeDescriptions(description, parseDescription(parseNamed(FileFields, form.fields, 'form field')))
    // The part's own name comes last: a field after the file may still give another.
    const fullDescription = (): Description => {
      const fromPart = {
        ...readFilename(form.filename, { isPath: true }),
        declaredType: parseMediaType(form.contentType),
      }
      const full = mergeDescriptions(fromFields(), fromPart)
      if (full.filename !== null) return full
      // It is a browser's form with no file chosen, or curl's -F with no @, far more often than a file.
      throw new AffixError(
        'invalid_request',
        'The part "file" has no file name. Choose a file; in curl, write -F file=@PATH.',
      )
    }
    const file = {
      description: { ...fromFields(), entity: description.entity },
      body: form.body,
      length: null,
      fullDescription,
    }
    return attachWhole(call.services, file, callerOf(call))
  })
}

function refuseBodyDigests(call: Call): void {
  if (algorithmsOf(bodyDigests(call)).length > 0) {
    throw new AffixError(
      'invalid_header',
      'Content-MD5 and Content-Digest go with raw bytes. Give the digest as a field, such as md5.',
    )
  }
}

function attachBody(call: Call, description: Targeted): Promise<Linked> {
  if (isForm(call)) return attachFromForm(call, description)
  // A name outside the body means that the body is the file, even if the file is JSON.
  if (description.filename !== null) return attachRaw(call, description)
  refuseBodyDigests(call)
  return attachFromJson(call, description)
}

async function attach(call: Call): Promise<Reply> {
  const description = await describeRequest(call)
  if (isChunkedStart(call)) return startChunked(call, 'logic-apps', description)
  const { attachment, created } = await attachBody(call, description)
  const headers = {
    Location: location(call, `/v1/attachments/${attachment.id}`),
    'Attachment-Id': attachment.id,
  }
  return json(presentAttachment(attachment), created ? 201 : 200, headers)
}

export function attachOperation(operationId: string): Operation {
  return {
    describe: {
      tags: ['Attachments'],
      operationId,
      summary: 'Attach a file, an upload or a link in one request',
      description:
        'With `?filename=` the body is the file. With `x-ms-transfer-mode: chunked` and no body, it starts a ' +
        'Logic Apps upload, whose chunks go to `Location`.',
      request: {
        params: entityParams,
        query: FileFields,
        headers: headersOf({
          'x-ms-transfer-mode': '`chunked`',
          'x-ms-content-length': "The whole file's size.",
        }),
        body: {
          content: {
            'multipart/form-data': { schema: FileFields.extend({ file: binary }) },
            'application/json': { schema: AttachBody },
            'application/octet-stream': { schema: binary },
          },
        },
      },
      responses: answers({
        201: [
          'The new attachment.',
          Attachment,
          { Location: "The attachment's URL.", 'Attachment-Id': "The attachment's id." },
        ],
        200: [
          'The attachment that the entity already had or, for Logic Apps, the new upload.',
          z.union([Attachment, Upload]),
          {
            Location: "The attachment's URL, or where to PATCH the chunks.",
            'Attachment-Id': "The attachment's id.",
            'x-ms-chunk-size': 'Advised bytes a chunk.',
            'Accept-Ranges': '`bytes`, for Logic Apps.',
          },
        ],
      }),
    },
    handle: attach,
  }
}
