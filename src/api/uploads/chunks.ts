import { z } from '@hono/zod-openapi'
import { requireAction } from '../../access/rules.js'
import type { UploadRow } from '../../db/tables.js'
import { AffixError } from '../../errors.js'
import { type Call, callerOf, json, type Reply } from '../../http/call.js'
import { authorizeTarget, uploadFor } from '../../http/lookup.js'
import { location } from '../../http/request/address.js'
import { contentLength } from '../../http/request/body.js'
import { bodyDigests, fileDigests } from '../../http/request/digests.js'
import { answers, binary, headersOf, idParams, jsonBody } from '../../http/routing/openapi.js'
import type { Operation, Route } from '../../http/routing/route.js'
import { mergeDescriptions, parseDescription } from '../../input/description.js'
import { algorithmsOf, type Digests, mergeDigests, parseDigests } from '../../input/digests.js'
import { quote } from '../../input/text.js'
import { expireIfLate } from '../../uploads/ending/expire-idle.js'
import { complete } from '../../uploads/finishing/complete-on-request.js'
import { createUpload } from '../../uploads/receiving/create.js'
import { appendPlain, type PlainChunk, wrongLength } from '../../uploads/receiving/http-chunks.js'
import { presentUpload } from '../../uploads/upload.js'
import { isForm, openForm } from '../bodies/form.js'
import { withBody } from '../bodies/kind.js'
import { parseContentRange } from '../parsing/headers.js'
import { parseBody, parseNamed, parseQuery } from '../parsing/named-values.js'
import { count, entityFields, fileFields } from '../parsing/value-schemas.js'
import { Upload } from '../schemas.js'
import { rangeReply, retryingIfBusy } from './microsoft.js'

const tags = ['Chunked uploads']
const size = count().optional().openapi({ description: "The whole file's size in bytes." })
const digestHeaders = {
  'Content-MD5': "The chunk's MD5, in base64 or hex.",
  'Content-Digest': "The chunk's digest, as in RFC 9530.",
}

const stored = { Range: '`bytes=0-LAST`: all that is stored.' }
const attached = { 'Attachment-Id': 'Set once the file is attached.' }

const CompleteBody = z.object({ ...entityFields, ...fileFields, size })
const StartBody = CompleteBody.extend({
  filename: z.string().openapi({ example: 'scan.pdf' }),
  chunkSize: count(1).optional().openapi({ description: 'Given back as advice. Chunks may have any size.' }),
  batch: z.string().optional().openapi({ description: 'The id of a batch to join, with field.' }),
})
const ChunkFields = z.object({ md5: z.string().optional(), sha256: z.string().optional() })

export const startUpload: Operation = {
  describe: {
    tags,
    operationId: 'startUpload',
    summary: 'Start a chunked upload',
    request: { body: jsonBody(StartBody) },
    responses: answers({ 201: ['The upload.', Upload, { Location: "The upload's URL." }] }),
  },
  async handle(call) {
    await requireAction(call.principal, 'upload', null)
    const body = await parseBody(call, StartBody)
    const description = await authorizeTarget(
      call,
      mergeDescriptions(parseDescription(body), { digests: fileDigests(call) }),
    )
    const sizes = { size: body.size ?? null, chunkSize: body.chunkSize ?? call.services.settings.chunkSize }
    const upload = await createUpload(
      call.services,
      { ...description, ...sizes, protocol: 'chunks' },
      callerOf(call),
    )
    return json(presentUpload(upload), 201, { Location: location(call, `/v1/uploads/${upload.id}`) })
  },
}

type Placed = Pick<PlainChunk, 'place' | 'size' | 'length'>

/** Takes the chunk from the raw body or from a form. Content-MD5 and Content-Digest speak of the chunk in either case. */
function sendChunk(call: Call, upload: UploadRow, placed: Placed, mayBeForm: boolean): Promise<UploadRow> {
  const declared = mergeDigests(bodyDigests(call), parseDigests(parseQuery(call, ChunkFields)))
  const send = (rest: Pick<PlainChunk, 'body' | 'length' | 'algorithms' | 'digests'>): Promise<UploadRow> =>
    retryingIfBusy(call, upload, () =>
      appendPlain(
        call.services,
        upload,
        { ...placed, ...rest, fileDigests: fileDigests(call) },
        callerOf(call),
      ),
    )
  return withBody(call, async (reader, sent) => {
    if (mayBeForm && isForm(call)) {
      const { body, fields } = await openForm(call, reader, ['chunk', 'file'])
      const digests = (): Digests =>
        mergeDigests(declared, parseDigests(parseNamed(ChunkFields, fields, 'form field')))
      return send({ body, length: placed.length, algorithms: ['md5', ...algorithmsOf(digests())], digests })
    }
    if (sent !== null && placed.length !== null && sent !== placed.length)
      throw wrongLength(upload, sent, placed.length)
    return send({
      body: reader,
      length: placed.length ?? sent,
      algorithms: algorithmsOf(declared),
      digests: () => declared,
    })
  })
}

async function putChunk(call: Call): Promise<Reply> {
  const upload = await uploadFor(call, 'change')
  const text = call.hono.req.param('n') ?? ''
  if (!/^\d{1,9}$/.test(text)) {
    throw new AffixError(
      'invalid_request',
      `The chunk number ${quote(text)} is not valid. Count chunks from 0.`,
    )
  }
  return json(
    presentUpload(
      await sendChunk(call, upload, { place: { number: Number(text) }, size: null, length: null }, true),
    ),
  )
}

function rangeOperation(operationId: string): Operation {
  return {
    describe: {
      tags,
      operationId,
      summary: 'Append a chunk by Content-Range',
      request: {
        params: idParams,
        headers: headersOf({
          'Content-Range': '`bytes FIRST-LAST/SIZE`; SIZE may be `*`.',
          ...digestHeaders,
        }),
        body: { content: { 'application/octet-stream': { schema: binary } } },
      },
      responses: answers({
        200: ['The upload.', Upload, { ...stored, ...attached }],
        206: ['A Dataverse upload waits for more.', null, stored],
        204: ['A Dataverse upload is attached.', null, { ...stored, ...attached }],
      }),
    },
    async handle(call) {
      const upload = await uploadFor(call, 'change')
      const { start, ...range } = parseContentRange(call.header('content-range'))
      // Logic Apps labels each chunk with the type of the whole file, whatever that is.
      return rangeReply(
        await sendChunk(call, upload, { ...range, place: { start } }, upload.protocol === 'chunks'),
      )
    },
  }
}

async function completeUpload(call: Call): Promise<Reply> {
  const { services } = call
  const seen = await uploadFor(call, 'change')
  const body = await parseBody(call, CompleteBody)
  // With no body of its own to describe, Content-MD5 can only mean the file. A gateway may have sent none in chunks.
  const wasEmpty = contentLength(call) === 0 || call.incoming?.readableDidRead === false
  const digests = mergeDigests(fileDigests(call), wasEmpty ? bodyDigests(call) : {})
  const late = await authorizeTarget(call, mergeDescriptions(parseDescription(body), { digests }))
  const upload = await retryingIfBusy(call, seen, () =>
    services.locks.with(seen.id, async (lock) => {
      await expireIfLate(services, lock)
      await complete(services, lock, { ...late, size: body.size }, callerOf(call))
      return lock.upload
    }),
  )
  return json(
    presentUpload(upload),
    200,
    upload.attachment_id ? { 'Attachment-Id': upload.attachment_id } : {},
  )
}

export const chunkRoutes: Route[] = [
  {
    path: '/v1/uploads/{id}/chunks/{n}',
    operations: {
      PUT: {
        describe: {
          tags,
          operationId: 'putChunk',
          summary: 'Append chunk n, counting from 0',
          request: {
            params: idParams.extend({ n: z.int().min(0) }),
            headers: headersOf(digestHeaders),
            body: {
              content: {
                'application/octet-stream': { schema: binary },
                'multipart/form-data': { schema: ChunkFields.extend({ chunk: binary }) },
              },
            },
          },
          responses: answers({ 200: ['The upload.', Upload] }),
        },
        handle: putChunk,
      },
    },
  },
  {
    path: '/v1/uploads/{id}/content',
    operations: { PUT: rangeOperation('putRange'), PATCH: rangeOperation('patchRange') },
  },
  {
    path: '/v1/uploads/{id}/complete',
    operations: {
      POST: {
        describe: {
          tags,
          operationId: 'completeUpload',
          summary: 'Verify the upload and attach it',
          request: { params: idParams, body: jsonBody(CompleteBody, false) },
          responses: answers({ 200: ['The verified upload, each time it is asked.', Upload, attached] }),
        },
        handle: completeUpload,
      },
    },
  },
]
