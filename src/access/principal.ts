import { ACTIONS, type Action } from '../input/actions.js'
import type { Entity, EntityPattern } from '../input/entity.js'

/** Who is calling, and what they may do. */
export interface Principal {
  /** The name in the audit trail. */
  subject: string
  /** The subject with its kind. Unfinished uploads belong to it. */
  owner: string
  /** May do everything, as a key may. */
  admin: boolean
  actions: readonly Action[]
  /** Where each of those actions is allowed. Two roles may allow different actions on different entities. */
  entities: Partial<Record<Action, EntityPattern[]>>
  /** A further check on each entity, from an app's own `authorize`. */
  can: ((action: Action, entity: Entity) => boolean | Promise<boolean>) | null
  maxSize: number | null
  contentTypes: string[] | null
  expiresAt: Date | null
}

/** Allows each of the actions on all of the entities. */
export function allowing(
  actions: readonly Action[],
  entities: EntityPattern[],
): Pick<Principal, 'actions' | 'entities'> {
  return { actions, entities: Object.fromEntries(actions.map((action) => [action, entities])) }
}

const NO_LIMITS = { can: null, maxSize: null, contentTypes: null, expiresAt: null }

export function administrator(subject: string, kind: 'key' | 'subject'): Principal {
  return {
    subject,
    owner: `${kind}:${subject}`,
    admin: true,
    ...allowing(ACTIONS, [{ type: null, id: null }]),
    ...NO_LIMITS,
  }
}

export function limited(subject: string, rights: Partial<Principal>): Principal {
  return {
    subject,
    owner: `subject:${subject}`,
    admin: false,
    actions: [],
    entities: {},
    ...NO_LIMITS,
    ...rights,
  }
}

export const ANONYMOUS: Principal = administrator('anonymous', 'key')
export const NOBODY: Principal = limited('anonymous', {})
