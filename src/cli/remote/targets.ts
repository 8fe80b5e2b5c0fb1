import type { Connection } from '../../client/connection.js'
import { AffixClientError } from '../../client/error.js'
import type { Attachment } from '../../client/types.js'
import { SetupError } from '../../errors.js'
import { printable } from '../../printable.js'
import { pagesOf } from './connect.js'
import { idIn } from './ids.js'
import { type Filter, parseFilter } from './options.js'

/** What an argument of `affix download` names: one attachment by its id, or all that match a filter. */
export interface Target {
  text: string
  id?: string
  filter?: Filter
}

export interface TargetFlags {
  field?: string
  externalId?: string
  limit?: number
  manifest?: string
}

const NEITHER = "neither an attachment's id nor an entity such as invoice/42"

export function parseTarget(text: string): Target {
  const id = idIn(text)
  try {
    return id ? { text, id } : { text, filter: parseFilter(text) }
  } catch {
    throw new SetupError(printable(`"${text}" is ${NEITHER}.`))
  }
}

export function spansEntities({ filter }: Target): boolean {
  return filter !== undefined && filter.entityId === undefined
}

/** The stored files of a target, newest first. Links come too if there is a manifest to keep them in. */
export async function* attachmentsOf(
  connection: Connection,
  { text, id, filter }: Target,
  { field, externalId, limit, manifest }: TargetFlags,
): AsyncIterable<Attachment> {
  const isWanted = ({ url }: Attachment): boolean => url === null || manifest !== undefined
  if (id) {
    const item = await connection.json<Attachment>({ method: 'GET', path: `/v1/attachments/${id}` })
    if (isWanted(item)) return yield item
    throw new AffixClientError('external_attachment', `It is a link to ${item.url}, not a stored file.`)
  }
  let count = 0
  for await (const { items } of pagesOf(connection, { ...filter, field, externalId })) {
    for (const item of items) {
      if (externalId === undefined && (await isReplaced(connection, item))) continue
      if (!isWanted(item)) console.error(printable(`affix: Skipped ${item.id}: it is a link to ${item.url}`))
      else {
        yield item
        if (++count === limit) return
      }
    }
  }
  if (count > 0) return
  const which =
    (field ? ` in the field ${field}` : '') + (externalId ? ` with the external id ${externalId}` : '')
  // A word with no slash is as likely to be a mistyped id as a type.
  const subject = /[/*]/.test(text) ? 'It' : `It is ${NEITHER}, and as a type it`
  throw new AffixClientError('not_found', `${subject} has no file${which || 's'}.`)
}

/** A replaced version stays in the lists while it is held. It is downloaded by its id. */
async function isReplaced(connection: Connection, item: Attachment): Promise<boolean> {
  const { entityType, entityId, field } = item
  if (!item.hold || field === null) return false
  for await (const { items } of pagesOf(connection, { entityType, entityId, field }, 1))
    if (items.some(({ id }) => id !== item.id)) return true
  return false
}
