import { z } from '@hono/zod-openapi'
import { noSuchAttachment } from '../../attachments/attachment.js'
import { AffixError } from '../../errors.js'
import { type Call, json, type Reply } from '../../http/call.js'
import { attachmentFor } from '../../http/lookup.js'
import { answers, idParams } from '../../http/routing/openapi.js'
import type { Route } from '../../http/routing/route.js'
import { findDamage } from '../../uploads/examine-stored-file.js'
import { findUpload } from '../../uploads/list.js'

const Integrity = z.object({
  damage: z
    .string()
    .nullable()
    .openapi({ description: '`missing`, `altered` or `unreadable`. Null if the file is sound.' }),
})

/** It costs the store one read of the file, as a download does, so whoever may download may ask. */
async function check(call: Call): Promise<Reply> {
  const { db, store } = call.services
  const { id, upload_id: uploadId } = await attachmentFor(call, 'read')
  if (uploadId === null)
    throw new AffixError('external_attachment', 'The attachment is a link, so no file is stored for it.')
  const upload = await findUpload(db, uploadId)
  if (!upload) throw noSuchAttachment(id)
  return json({ damage: await findDamage(store, upload) })
}

export const integrityRoute: Route = {
  path: '/v1/attachments/{id}/integrity',
  operations: {
    GET: {
      describe: {
        tags: ['Attachments'],
        operationId: 'checkAttachment',
        summary: 'Read the stored file, and compare it with its SHA-256',
        request: { params: idParams },
        responses: answers({ 200: ['What was found. Nothing is changed.', Integrity] }),
      },
      handle: check,
    },
  },
}
