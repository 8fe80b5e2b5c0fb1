import { z } from '@hono/zod-openapi'
import { originFields } from '../api/parsing/value-schemas.js'
import type { Call, Reply } from '../http/call.js'
import { isHttpUrlConnection } from '../http/request/senders.js'
import { answers, binary, headersOf, idParams } from '../http/routing/openapi.js'
import type { Dialect, Operation, Route } from '../http/routing/route.js'
import { terminate } from './handlers/delete.js'
import { head } from './handlers/head.js'
import { discover } from './handlers/options.js'
import { patch } from './handlers/patch.js'
import { create } from './handlers/post.js'
import { checkVersion, OFFSET_STREAM, TUS_VERSION } from './headers.js'

// This folder serves the tus protocol at /files. This file has its routes, their statuses and their OpenAPI
// descriptions, and handlers/ has a file for each method.

const dialect: Dialect = {
  headers: { 'Tus-Resumable': TUS_VERSION },
  // A caching proxy turns HEAD into GET, hoping to store the answer.
  methodOf: ({ method, header }) => (method === 'GET' && header('tus-resumable') ? 'HEAD' : method),
  statusOf(call, error) {
    if (error.code === 'digest_mismatch' || error.code === 'chunk_digest_mismatch') return 460
    if (call.method !== 'HEAD') return error.status
    // tus-java-client starts anew only after a 404. After any other status it asks for the same upload for ever.
    if (error.status === 410 || error.code === 'file_missing')
      return isHttpUrlConnection(call) ? 404 : error.status
    // On any failed HEAD but 423, other clients start again from zero. That is right only when the bytes are gone.
    return error.status >= 500 ? 423 : error.status
  },
}

function operation(
  handle: (call: Call) => Promise<Reply>,
  describe: NonNullable<Operation['describe']>,
): Operation {
  const version = { 'Tus-Resumable': z.literal(TUS_VERSION) }
  const headers = ((describe.request?.headers ?? z.object({})) as z.ZodObject).extend(version)
  return {
    describe: { tags: ['tus'], ...describe, request: { ...describe.request, headers } },
    handle(call) {
      checkVersion(call)
      return handle(call)
    },
  }
}

const bytes = { content: { [OFFSET_STREAM]: { schema: binary } } }
const checksum = { 'Upload-Checksum': "The chunk's algorithm and its digest in base64. A mismatch is 460." }
const advice = { 'Upload-Chunk-Size': 'Advised bytes a request.' }
const progress = {
  'Upload-Offset': 'The bytes stored.',
  'Upload-Expires': 'When the upload expires if nothing more is sent.',
  'Attachment-Id': 'Set once the file is attached.',
}

export const tusRoutes: Route[] = [
  {
    path: '/files',
    dialect,
    operations: {
      OPTIONS: {
        access: 'public',
        describe: {
          tags: ['tus'],
          operationId: 'tusDiscover',
          summary: 'Discover the version, extensions and limits',
          responses: answers({
            200: [
              'In the headers.',
              null,
              {
                'Tus-Version': 'The version of the protocol.',
                'Tus-Extension': 'The extensions, with commas.',
                'Tus-Max-Size': 'The largest file, in bytes.',
                'Tus-Checksum-Algorithm': 'What Upload-Checksum may name.',
                ...advice,
              },
            ],
          }),
        },
        handle: discover,
      },
      POST: operation(create, {
        operationId: 'tusCreate',
        summary: 'Create an upload',
        request: {
          query: z
            .object({
              entityType: z
                .string()
                .openapi({ example: 'invoice', description: 'With entityId, where to attach the file.' }),
              entityId: z.string().openapi({ example: '42' }),
              field: z
                .string()
                .openapi({ description: 'A named slot on the entity. The file becomes its next version.' }),
              batch: z.string().openapi({ description: 'The id of a batch to join, with field.' }),
              ...originFields,
            })
            .partial(),
          headers: headersOf({
            'Upload-Length': "The file's size in bytes.",
            'Upload-Defer-Length': '`1` if the size is not yet known.',
            'Upload-Metadata':
              'Pairs of a key and a base64 value: filename, filetype, sha256, md5, or your own.',
            'Upload-Concat': '`partial`, or `final;` and the URLs of the partials.',
            'Repr-Digest': "The whole file's digest, as in RFC 9530.",
            ...checksum,
          }),
          body: bytes,
        },
        responses: answers({
          201: ['Created.', null, { Location: "The upload's URL.", ...progress, ...advice }],
        }),
      }),
    },
  },
  {
    path: '/files/{id}',
    dialect,
    operations: {
      OPTIONS: { access: 'public', handle: discover },
      HEAD: operation(head, {
        operationId: 'tusHead',
        summary: 'Get the offset to resume from',
        description:
          'A GET with `Tus-Resumable`, which is what a caching proxy makes of it, is answered alike.',
        request: { params: idParams },
        responses: answers({
          200: [
            'In the headers.',
            null,
            {
              ...progress,
              'Upload-Length': "The file's size.",
              'Upload-Defer-Length': '`1` while the size is not known.',
              'Upload-Metadata': 'As sent at creation.',
              'Upload-Concat': 'As sent at creation.',
            },
          ],
        }),
      }),
      PATCH: operation(patch, {
        operationId: 'tusPatch',
        summary: 'Append bytes; the last one verifies and attaches the file',
        request: {
          params: idParams,
          headers: headersOf({ 'Upload-Length': 'The size, if it was deferred.', ...checksum }).extend({
            'Upload-Offset': z.int().min(0),
          }),
          body: bytes,
        },
        responses: answers({ 204: ['Stored.', null, progress] }),
      }),
      DELETE: operation(terminate, {
        operationId: 'tusTerminate',
        summary: "End the upload's URL; an attachment is never removed",
        request: { params: idParams },
        responses: answers({ 204: ['Ended.'] }),
      }),
    },
  },
]
