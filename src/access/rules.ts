import type { EntityFilter } from '../db/entity-filter.js'
import type { BatchRow, UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import type { Action } from '../input/actions.js'
import { covers, type Entity, type EntityPattern, entityOf, formatEntity } from '../input/entity.js'
import type { Principal } from './principal.js'

// What a caller may not see is a 404. A 403 is for what it names itself, or can see but not change.

export async function may(principal: Principal, action: Action, entity: Entity | null): Promise<boolean> {
  if (principal.admin) return true
  const entities = principal.entities[action] ?? []
  if (entity === null) return entities.length > 0
  if (!entities.some((pattern) => covers(pattern, entity))) return false
  return principal.can === null || (await principal.can(action, entity)) === true
}

export async function requireAction(
  principal: Principal,
  action: Action,
  entity: Entity | null,
): Promise<void> {
  if (await may(principal, action, entity)) return
  const where = entity ? ` on ${formatEntity(entity)}` : ''
  throw new AffixError('forbidden', `The credential does not allow "${action}"${where}. Use one that does.`)
}

export function requireAdmin(principal: Principal, what: string): void {
  if (!principal.admin) throw new AffixError('forbidden', `Only an API key may ${what}.`)
}

/** The entities that a list may show; null for all. */
export async function listScope(
  principal: Principal,
  action: Action,
  { entityType: type, entityId: id }: EntityFilter,
): Promise<EntityPattern[] | null> {
  if (principal.admin) return null
  await requireAction(principal, action, null)
  if (type != null && id != null) {
    if (await may(principal, action, { type, id })) return [{ type, id }]
    throw new AffixError('not_found', `The credential shows nothing of ${formatEntity({ type, id })}.`)
  }
  // A callback cannot be put into a query.
  if (principal.can)
    throw new AffixError(
      'forbidden',
      'The credential lists one entity at a time. Give entityType and entityId.',
    )
  return principal.entities[action] ?? []
}

/** Whether the caller may send to, complete or end an upload or a batch. */
export async function mayChange(principal: Principal, row: UploadRow | BatchRow): Promise<boolean> {
  return principal.admin || (row.owner === principal.owner && (await may(principal, 'upload', entityOf(row))))
}

/** Until it has an outcome, an upload or a batch is seen by its subject alone. */
export async function maySee(principal: Principal, row: UploadRow | BatchRow): Promise<boolean> {
  if (await mayChange(principal, row)) return true
  const entity = entityOf(row)
  const isPrivate = entity === null || ['receiving', 'received', 'open'].includes(row.state)
  return (row.owner === principal.owner || !isPrivate) && may(principal, 'read', entity)
}
