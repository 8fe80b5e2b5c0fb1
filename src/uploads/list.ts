import { type RawBuilder, sql } from 'kysely'
import { type EntityFilter, isWithin } from '../db/entity-filter.js'
import { type Page, type PageRequest, toPage } from '../db/page.js'
import {
  allOf,
  areSingleEntities,
  type Listing,
  narrow,
  runSearches,
  type Search,
  searchBy,
  searchByEntity,
} from '../db/searches.js'
import { type Db, UPLOAD_STATES, type UploadRow, type UploadState } from '../db/tables.js'
import type { EntityPattern } from '../input/entity.js'
import { presentUpload, type Upload } from './upload.js'

const IS_UNFINISHED = sql<boolean>`state in ('receiving', 'received')`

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
  const { states, linked, viewer } = filter
  const conditions: RawBuilder<boolean>[] = []
  if (states) conditions.push(sql`state = any(${states})`)
  if (linked !== undefined)
    conditions.push(linked ? sql`attachment_id is not null` : sql`attachment_id is null`)
  if (viewer) conditions.push(sql`(owner = ${viewer.owner} or ${viewer.mayRead} and not ${IS_UNFINISHED})`)
  if (page.cursor !== null) conditions.push(sql`seq < ${page.cursor}`)
  const listing: Listing = {
    table: 'affix.uploads',
    position: 'seq',
    direction: 'desc',
    limit: page.limit + 1,
    conditions,
  }
  const rows = await runSearches<UploadRow>(db, listing, searchesFor(filter))
  return toPage(rows, page.limit, (row) => row.seq, presentUpload)
}

/** Goes by the filter that is likely to leave the fewest uploads. */
function searchesFor(filter: UploadFilter): Search[] {
  const { states = UPLOAD_STATES, linked, viewer } = filter
  // Only a verified upload has an attachment.
  if (linked && !states.includes('verified')) return []
  const entities = narrow(viewer?.within ?? null, filter)
  // A viewer also sees its own uploads that have no entity, unless it asks for an entity.
  const ownerOfLoose = narrow(null, filter) === null ? viewer?.owner : undefined
  const isShown = ownerOfLoose
    ? sql<boolean>`(${isWithin(entities)} or entity_type is null and owner = ${ownerOfLoose})`
    : isWithin(entities)

  if (!areSingleEntities(entities)) {
    if (linked === false || !states.includes('verified'))
      return searchesByState(states).map((search) => ({ ...search, where: allOf([search.where, isShown]) }))
    if (viewer && !viewer.mayRead) return [searchByOwner(viewer.owner, isShown)]
  }
  if (entities === null) return [{ where: sql`true` }]
  const loose = ownerOfLoose ? [searchByOwner(ownerOfLoose, sql`entity_type is null`)] : []
  return [...entities.map(searchByEntity), ...loose]
}

// These repeat the conditions of their partial indexes, which Postgres uses only then.

function searchByOwner(owner: string, condition: RawBuilder<boolean>): Search {
  return searchBy('owner', owner, sql`owner not like 'key:%'`, condition)
}

/** For the uploads that have no attachment. */
function searchesByState(states: readonly UploadState[]): Search[] {
  return [...new Set(states)].map((state) => {
    if (state === 'verified') return { where: sql`state = 'verified' and attachment_id is null` }
    if (state === 'receiving' || state === 'received')
      return { where: sql`${IS_UNFINISHED} and state = ${state}`, isUnordered: true }
    return searchBy('state', state, sql`state in ('rejected', 'expired', 'terminated')`)
  })
}
