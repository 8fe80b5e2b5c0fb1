import { randomUUID } from 'node:crypto'
import { requireAction } from '../../access/rules.js'
import { AffixError } from '../../errors.js'
import { type Call, callerOf, type Reply } from '../../http/call.js'
import { authorizeTarget } from '../../http/lookup.js'
import { location } from '../../http/request/address.js'
import { contentLength, requestBody } from '../../http/request/body.js'
import { fileDigests } from '../../http/request/digests.js'
import { queryOf } from '../../http/request/query.js'
import { mergeDescriptions, parseDescription } from '../../input/description.js'
import { abandon } from '../../uploads/ending/end-upload.js'
import type { NewUpload } from '../../uploads/receiving/create.js'
import { chunkOf } from '../chunk.js'
import {
  creationSize,
  hasUploadBytes,
  OFFSET_STREAM,
  parseConcat,
  stateHeaders,
  wrongContentType,
} from '../headers.js'
import { parseEndpointQuery, parseUploadMetadata } from '../metadata.js'
import { runTusServer } from '../run-tus-server.js'
import { TusRequest } from '../tus-request.js'
import { type Created, concatenate } from './post-final.js'

/** Creates an upload, and stores the bytes that come with the request. */
export async function create(call: Call): Promise<Reply> {
  await requireAction(call.principal, 'upload', null)
  const concat = parseConcat(call)
  const draft = await draftOf(call, concat === 'partial')
  if (Array.isArray(concat) && (await hasBody(call)))
    throw new AffixError('invalid_request', 'A final upload takes no bytes of its own.')
  // Answering 201 would let the client believe that its bytes were stored.
  if (!hasUploadBytes(call) && !Array.isArray(concat) && (await hasBody(call))) throw wrongContentType()

  const { upload, headers } = Array.isArray(concat)
    ? await concatenate(call, { ...draft, partialIds: concat })
    : await createPlain(call, { ...draft, size: creationSize(call) })
  return {
    status: 201,
    headers: {
      ...headers,
      ...stateHeaders(upload),
      Location: location(call, `/files/${upload.id}`),
      'Upload-Chunk-Size': String(call.services.settings.chunkSize),
    },
  }
}

/** Gateways send even an empty body in chunks, with no length. Such a body is used up by asking. */
async function hasBody(call: Call): Promise<boolean> {
  const length = contentLength(call)
  if (length !== null) return length > 0
  for await (const data of requestBody(call)) if (data.length > 0) return true
  return false
}

async function draftOf(call: Call, isPartial: boolean): Promise<NewUpload> {
  const tusMetadata = call.header('upload-metadata') || null
  const fromEndpoint = mergeDescriptions(parseEndpointQuery(queryOf(call)), { digests: fileDigests(call) })
  const target = await authorizeTarget(
    call,
    mergeDescriptions(fromEndpoint, parseUploadMetadata(tusMetadata ?? undefined)),
  )
  // A partial is posted to the same endpoint as its final, but only the final is verified and attached.
  const description = isPartial ? { ...parseDescription({}), entity: target.entity } : target
  return { ...description, protocol: 'tus', size: null, tusMetadata, tusConcat: call.header('upload-concat') }
}

async function createPlain(call: Call, draft: NewUpload): Promise<Created> {
  const tus = new TusRequest(call, randomUUID())
  tus.draft = draft
  tus.chunk = hasUploadBytes(call) ? { ...chunkOf(call), keepLock: true } : null
  try {
    const { headers } = await runTusServer(tus, {
      ...(draft.size === null ? { 'upload-defer-length': '1' } : { 'upload-length': String(draft.size) }),
      ...(tus.chunk && { 'content-type': OFFSET_STREAM }),
    })
    return { upload: tus.upload, headers }
  } catch (error) {
    if (tus.lock) await abandon(call.services, tus.lock, callerOf(call).cause, error)
    throw error
  } finally {
    await tus.release()
  }
}
