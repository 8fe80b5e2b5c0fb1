// This folder attaches a file, an upload or a link to an entity in one request. This file tells what kind of body came,
// and passes a form or JSON on to from-form.ts or from-json.ts.

import { z } from '@hono/zod-openapi'
import { requireAction } from '../../access/rules.js'
import { presentAttachment } from '../../attachments/attachment.js'
import type { Linked } from '../../attachments/link.js'
import { AffixError } from '../../errors.js'
import { type Call, callerOf, json, type Reply } from '../../http/call.js'
import { location } from '../../http/request/address.js'
import type { ByteReader } from '../../http/request/byte-reader.js'
import { bodyDigests, fileDigests } from '../../http/request/digests.js'
import { queryOf } from '../../http/request/query.js'
import { answers, binary, headersOf } from '../../http/routing/openapi.js'
import type { Operation } from '../../http/routing/route.js'
import {
  mergeDescriptions,
  parseDescription,
  parseMediaType,
  type Targeted,
} from '../../input/description.js'
import { algorithmsOf, mergeDigests } from '../../input/digests.js'
import { firstNaming, readFilename } from '../../input/filename.js'
import { foldKey } from '../../input/text.js'
import { findWrapperRefusal, promiseOf } from '../../input/wrappers.js'
import { checkMaySetOriginals, checkSize } from '../../uploads/limits.js'
import { HEAD_BYTES } from '../../uploads/receiving/running-digest.js'
import { attachWhole } from '../../uploads/receiving/whole-file.js'
import { shownToSender } from '../attachments/shown-to-sender.js'
import { isForm } from '../bodies/form.js'
import { checkedAtEnd, kindOf, withBody } from '../bodies/kind.js'
import { filenameHeader } from '../parsing/headers.js'
import { parseNamed, pathEntity } from '../parsing/named-values.js'
import { Attachment, entityParams, Receipt, Upload } from '../schemas.js'
import { isChunkedStart, startChunked } from '../uploads/microsoft.js'
import { settleBeforeBytes } from './before-bytes.js'
import { attachFromForm, FormFields } from './from-form.js'
import { AttachBody, attachFromJson } from './from-json.js'

/** What the path, the query and the headers say of a file. */
export async function describeRequest(call: Call, more: [string, string][] = []): Promise<Targeted> {
  const entity = pathEntity(call)
  await requireAction(call.principal, 'upload', entity)
  const entries = [...queryOf(call), ...more]
  const isMicrosoftName = ([name]: [string, string]): boolean => foldKey(name) === 'xmsfilename'
  const query = parseNamed(
    FormFields,
    entries.filter((entry) => !isMicrosoftName(entry)),
    'query parameter',
  )
  // Dataverse documents that its header wins over its parameter of the same name.
  const inHeader = readFilename(filenameHeader(call))
  const inQuery = readFilename(entries.find(isMicrosoftName)?.[1])
  const naming = call.header('x-ms-file-name')
    ? firstNaming(inHeader, inQuery)
    : firstNaming(inQuery, inHeader)
  return { ...mergeDescriptions(parseDescription(query), { ...naming, digests: fileDigests(call) }), entity }
}

/** Attaches the file in the request's body. `unnamed` is what to take the body for if no name stands outside it. */
export async function attachBody(
  call: Call,
  description: Targeted,
  unnamed: 'json' | 'raw',
): Promise<Linked> {
  if (call.header('content-range') !== undefined) {
    throw new AffixError(
      'invalid_header',
      'This route takes whole files. To send ranges, start with POST /v1/uploads.',
    )
  }
  checkMaySetOriginals(callerOf(call), description.origin)
  const known = await settleBeforeBytes(call, description)
  if (known) return { attachment: known, created: false }
  return withBody(call, async (reader, length) => {
    // The size is checked before any byte is read, so that a client that waits for 100 Continue sends none. A wrapper
    // is larger than its file, so its length says nothing. A body that is named as JSON is the file.
    const isJson = /json/i.test(call.header('content-type') ?? '')
    const mayBeWrapped = isForm(call) || (isJson && promiseOf(description.filename, null) !== 'json')
    if (description.filename !== null && !mayBeWrapped) checkSize(call.services, length, call.principal)
    const kind = await kindOf(call, reader, description, unnamed)
    if (kind === 'raw') return attachRaw(call, description, reader, length)
    if (algorithmsOf(bodyDigests(call)).length > 0) {
      throw new AffixError(
        'invalid_header',
        'Content-MD5 and Content-Digest go with raw bytes. Give the digest as a field, such as md5.',
      )
    }
    return (kind === 'form' ? attachFromForm : attachFromJson)(call, reader, description)
  })
}

async function attachRaw(
  call: Call,
  given: Targeted,
  body: ByteReader,
  length: number | null,
): Promise<Linked> {
  const declaredType = given.declaredType ?? parseMediaType(call.header('content-type'))
  // A declared digest vouches for bytes that look like a wrapper. Content-MD5 does not: libraries add it to any body.
  if (algorithmsOf(given.digests).length === 0 && algorithmsOf(bodyDigests(call)).length > 0) {
    const refusal = findWrapperRefusal(
      (await body.peek(HEAD_BYTES)).subarray(0, HEAD_BYTES),
      given.filename,
      declaredType,
    )
    if (refusal) throw refusal
  }
  const description = { ...given, declaredType, digests: mergeDigests(given.digests, bodyDigests(call)) }
  return attachWhole(
    call.services,
    { description, body: length === null ? checkedAtEnd(call, body) : body, length },
    callerOf(call),
  )
}

async function attach(call: Call): Promise<Reply> {
  const description = await describeRequest(call)
  if (isChunkedStart(call)) return startChunked(call, 'logic-apps', description)
  const { attachment, created } = await attachBody(call, description, 'json')
  const headers = {
    Location: location(call, `/v1/attachments/${attachment.id}`),
    'Attachment-Id': attachment.id,
  }
  if (created) return json(presentAttachment(attachment), 201, headers)
  return json(await shownToSender(call, attachment), 200, headers)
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
        query: FormFields,
        headers: headersOf({
          'x-ms-transfer-mode': '`chunked`',
          'x-ms-content-length': "The whole file's size.",
        }),
        body: {
          content: {
            'multipart/form-data': { schema: FormFields.extend({ file: binary }) },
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
          z.union([Attachment, Upload, Receipt]),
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
