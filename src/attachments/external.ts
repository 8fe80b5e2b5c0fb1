import { AffixError } from '../errors.js'
import type { Cause } from '../events/event.js'
import { recordEvents } from '../events/record.js'
import type { Targeted } from '../input/description.js'
import { parseUrl } from '../input/url.js'
import { type AttachmentContext, announce } from './context.js'
import { createdEvents, insertLinks, type Linked, originColumns } from './link.js'
import { lockEntities } from './lock.js'

export interface ExternalFile extends Targeted {
  url: string
  size: number | null
}

/** Records a link to a file kept elsewhere. The URL is never fetched, so its digest and size are the caller's word. */
export async function linkExternal(
  context: AttachmentContext,
  file: ExternalFile,
  cause: Cause,
): Promise<Linked> {
  const { sha256 = null, ...others } = file.digests
  const [unkept] = Object.keys(others)
  if (unkept) {
    throw new AffixError(
      'invalid_request',
      `A link keeps only sha256, and Affix cannot check its ${unkept}. Leave it out.`,
    )
  }
  const link = {
    entity_type: file.entity.type,
    entity_id: file.entity.id,
    field: file.field,
    upload_id: null,
    url: parseUrl(file.url),
    filename: file.filename,
    sentFilename: file.sentFilename,
    content_type: file.declaredType,
    size: file.size,
    sha256,
    metadata: file.metadata,
    ...originColumns(file.origin),
    created_by: cause.actor,
  }
  const linked = await context.db.transaction().execute(async (trx) => {
    await lockEntities(trx, [file.entity])
    const [result] = (await insertLinks(trx, [link])) as [Linked]
    await recordEvents(context, trx, createdEvents(result, cause))
    return result
  })
  if (linked.created) await announce(context, linked.attachment)
  return linked
}
