import { credential } from '../shared/credential.js'
import type { Entity } from './api.js'

/** What the page offers. It only spares the user refusals: the server decides. */
export interface Rights {
  subject: string | null
  upload: boolean
  read: boolean
  delete: boolean
  /** The entities that a token names in full. */
  entities: Entity[]
  maxSize: number | null
}

function claims(): Record<string, unknown> | null {
  try {
    const payload = credential()?.split('.')[1]?.replaceAll('-', '+').replaceAll('_', '/') ?? ''
    const bytes = Uint8Array.from(atob(payload), (character) => character.charCodeAt(0))
    return JSON.parse(new TextDecoder().decode(bytes))
  } catch {
    // The credential is a key, or there is none.
    return null
  }
}

export function currentRights(): Rights {
  const { sub, actions, entities = [], maxSize } = claims() ?? {}
  const allows = (action: string): boolean => actions === undefined || [actions].flat().includes(action)
  return {
    subject: typeof sub === 'string' ? sub : null,
    upload: allows('upload'),
    read: allows('read'),
    delete: allows('delete'),
    entities: [entities].flat().flatMap((pattern) => {
      const [, entityType, entityId] = /^([^/*]+)\/(.+)$/.exec(String(pattern)) ?? []
      return entityType && entityId && entityId !== '*' ? [{ entityType, entityId }] : []
    }),
    maxSize: typeof maxSize === 'number' ? maxSize : null,
  }
}
