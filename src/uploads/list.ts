import { sql } from 'kysely'
import { type EntityFilter, isEntity, isWithin } from '../db/entity-filter.js'
import { type Page, type PageRequest, toPage } from '../db/page.js'
import type { Db, UploadRow, UploadState } from '../db/tables.js'
import type { EntityPattern } from '../input/entity.js'
import { presentUpload, type Upload } from './upload.js'

export interface UploadFilter extends EntityFilter {
  states?: UploadState[]
  linked?: boolean
  /** Null shows every upload. */
  viewer: Viewer | null
}

/** Sees its own uploads and, if it may read, the outcome of other people's. */
export interface Viewer {
  owner: string
  within: EntityPattern[]
  mayRead: boolean
}

export function findUpload(db: Db, id: string): Promise<UploadRow | undefined> {
  return db.selectFrom('affix.uploads').selectAll().where('id', '=', id).executeTakeFirst()
}

export function findUploads(db: Db, ids: string[]): Promise<UploadRow[]> {
  return db.selectFrom('affix.uploads').selectAll().where(sql<boolean>`id = any(${ids}::uuid[])`).execute()
}

export async function listUploads(db: Db, filter: UploadFilter, page: PageRequest): Promise<Page<Upload>> {
  let query = db.selectFrom('affix.uploads').selectAll().where(isEntity(filter))
  if (filter.states) query = query.where('state', 'in', filter.states)
  if (filter.linked !== undefined) query = query.where('attachment_id', filter.linked ? 'is not' : 'is', null)
  if (filter.viewer) {
    const { owner, within, mayRead } = filter.viewer
    query = query.where(sql<boolean>`(
      owner = ${owner} and (entity_type is null or ${isWithin(within)})
      or ${mayRead} and state not in ('receiving', 'received') and ${isWithin(within)})`)
  }
  if (page.cursor !== null) query = query.where('seq', '<', page.cursor)
  const rows = await query
    .orderBy('seq', 'desc')
    .limit(page.limit + 1)
    .execute()
  return toPage(rows, page.limit, (row) => row.seq, presentUpload)
}
