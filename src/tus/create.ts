import { randomUUID } from 'node:crypto'
import { mayChange, requireAction } from '../access/rules.js'
import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import { type Call, callerOf, type Reply } from '../http/call.js'
import { authorizeTarget } from '../http/lookup.js'
import { location } from '../http/request/address.js'
import { contentLength, requestBody } from '../http/request/body.js'
import { fileDigests } from '../http/request/digests.js'
import { queryOf } from '../http/request/query.js'
import { mergeDescriptions, parseDescription } from '../input/description.js'
import { abandon } from '../uploads/ending/end-upload.js'
import { hasLostItsAttachment } from '../uploads/linking/own-attachment.js'
import { advance, createFinal, finalId, type NewFinal } from '../uploads/receiving/concatenate.js'
import type { NewUpload } from '../uploads/receiving/create.js'
import { isUnfinished } from '../uploads/upload.js'
import { chunkOf } from './chunk.js'
import { Exchange } from './exchange.js'
import {
  creationSize,
  hasUploadBytes,
  OFFSET_STREAM,
  parseConcat,
  stateHeaders,
  wrongContentType,
} from './headers.js'
import { parseEndpointQuery, parseUploadMetadata } from './metadata.js'
import { checkOpen } from './open.js'
import { runProtocol } from './protocol.js'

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

interface Created {
  upload: UploadRow
  headers?: Record<string, string>
}

async function createPlain(call: Call, draft: NewUpload): Promise<Created> {
  const exchange = new Exchange(call, randomUUID())
  exchange.draft = draft
  exchange.chunk = hasUploadBytes(call) ? { ...chunkOf(call), keepLock: true } : null
  try {
    const { headers } = await runProtocol(exchange, 'POST', {
      ...(draft.size === null ? { 'upload-defer-length': '1' } : { 'upload-length': String(draft.size) }),
      ...(exchange.chunk && { 'content-type': OFFSET_STREAM }),
    })
    return { upload: exchange.upload as UploadRow, headers }
  } catch (error) {
    if (exchange.lock) await abandon(call.services, exchange.lock, callerOf(call).cause, error)
    throw error
  } finally {
    await exchange.release()
  }
}

/** @tus/server has no concatenation. Nothing here watches the connection, so a client that hangs up stops nothing. */
async function concatenate(call: Call, draft: NewFinal): Promise<Created> {
  const { services } = call
  const caller = callerOf(call)
  let upload = await findOrCreateFinal(call, draft)
  if (isUnfinished(upload)) {
    upload = await services.locks.with(upload.id, (lock) =>
      advance(services, lock, caller).then(() => lock.upload),
    )
  }
  // The same request gets the same answer.
  if (upload.state === 'rejected' && upload.error)
    throw new AffixError(upload.error.code, upload.error.detail)
  checkOpen(upload)
  return { upload, headers: upload.state === 'verified' ? { 'Upload-Offset': String(upload.committed) } : {} }
}

/** A final that was ended, or whose attachment was deleted, makes way for another of the same partials. */
async function findOrCreateFinal(call: Call, draft: NewFinal): Promise<UploadRow> {
  const { services, principal } = call
  for (let generation = 0; ; generation++) {
    const final = { ...draft, id: finalId(draft, principal.owner, generation) }
    const upload = await createFinal(services, final, callerOf(call), (partial) =>
      mayChange(principal, partial),
    )
    const isLost = upload.state === 'rejected' && upload.error?.code === 'file_missing'
    const isOver = upload.tus_ended || isLost || upload.state === 'terminated' || upload.state === 'expired'
    if (!isOver && !(await hasLostItsAttachment(services.db, upload))) return upload
  }
}
