import { randomUUID } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { sql } from 'kysely'
import { PREPARED } from '../db/prepared.js'
import type { AttachmentRow, Trx } from '../db/tables.js'
import type { Cause } from '../events/event.js'
import type { NewEvent } from '../events/record.js'
import { attachmentEvent } from './attachment.js'

const COLUMNS = [
  'entity_type',
  'entity_id',
  'field',
  'upload_id',
  'url',
  'filename',
  'content_type',
  'size',
  'sha256',
  'metadata',
  'created_by',
] as const

export type Link = Pick<AttachmentRow, (typeof COLUMNS)[number]>
type Known = Link & Pick<AttachmentRow, 'id' | 'version' | 'deleted_at'>

export interface Linked {
  attachment: AttachmentRow
  /** False when the entity already had it. */
  created: boolean
}

/**
 * Gives each link its attachment: the one that its entity already has, or a new one. The caller holds the
 * entities' locks, and records `createdEvents` in the same transaction.
 */
export async function insertLinks(trx: Trx, links: Link[]): Promise<Linked[]> {
  if (links.length === 0) return []
  const stored = await findRivals(trx, links)
  const fresh: Known[] = []
  const chosen = links.map((link) => {
    const rivals = [...stored, ...fresh].filter((rival) => sameSlot(rival, link))
    const repeated = findRepeat(link, rivals)
    if (repeated) return { id: repeated.id, created: false }
    const version = link.field === null ? null : Math.max(0, ...rivals.map((rival) => rival.version ?? 0)) + 1
    const row = { ...link, id: randomUUID(), version, deleted_at: null }
    fresh.push(row)
    return { id: row.id, created: true }
  })
  const rows = new Map([...stored, ...(await insertRows(trx, fresh))].map((row) => [row.id, row]))
  return chosen.map(({ id, created }) => ({ attachment: rows.get(id) as AttachmentRow, created }))
}

export function createdEvents({ attachment, created }: Linked, cause: Cause): NewEvent[] {
  return created
    ? [attachmentEvent('attachment.created', attachment, cause, { metadata: attachment.metadata })]
    : []
}

function sameSlot(a: Link, b: Link): boolean {
  return a.entity_type === b.entity_type && a.entity_id === b.entity_id && a.field === b.field
}

/** In a field only the current version counts: sending an older file again makes it the next version. */
function findRepeat(link: Link, rivals: Known[]): Known | undefined {
  const live = rivals
    .filter((rival) => rival.deleted_at === null)
    .sort((a, b) => (b.version ?? 0) - (a.version ?? 0))
  return (link.field === null ? live : live.slice(0, 1)).find(
    (rival) =>
      rival.sha256 === link.sha256 &&
      rival.url === link.url &&
      rival.filename === link.filename &&
      isDeepStrictEqual(rival.metadata, link.metadata),
  )
}

/** The attachments that a link could repeat or follow, each reached through an index. */
async function findRivals(trx: Trx, links: Link[]): Promise<AttachmentRow[]> {
  const ofEntity = sql`select * from affix.attachments a where (a.entity_type, a.entity_id) = (w.entity_type, w.entity_id)`
  const searches = []
  if (links.some((link) => link.field !== null)) {
    searches.push(sql`(${ofEntity} and a.field = w.field order by version desc limit 1)`)
    searches.push(
      sql`(${ofEntity} and a.field = w.field and deleted_at is null order by version desc limit 1)`,
    )
  }
  // "offset 0" keeps the planner from turning the look-up into a join over the whole table.
  for (const key of ['sha256', 'url'] as const) {
    if (!links.some((link) => link.field === null && link[key] !== null)) continue
    searches.push(sql`(${ofEntity} and ${sql.ref(`a.${key}`)} = ${sql.ref(`w.${key}`)}
      and a.filename is not distinct from w.filename and a.field is null and deleted_at is null offset 0)`)
  }
  const wanted = links.map(({ metadata: _, ...link }) => link)
  const { rows } = await sql<AttachmentRow>`${PREPARED}
    select rival.* from json_populate_recordset(null::affix.attachments, ${JSON.stringify(wanted)}) w
    cross join lateral (${sql.join(searches, sql` union all `)}) rival`.execute(trx)
  return rows
}

async function insertRows(trx: Trx, fresh: Known[]): Promise<AttachmentRow[]> {
  if (fresh.length === 0) return []
  const columns = sql.raw(['id', 'version', ...COLUMNS].join(', '))
  const { rows } = await sql<AttachmentRow>`${PREPARED}
    insert into affix.attachments (${columns})
    select ${columns} from json_populate_recordset(null::affix.attachments, ${JSON.stringify(fresh)})
    returning *`.execute(trx)
  return rows
}
