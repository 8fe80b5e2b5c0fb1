import { formatBytes } from '../config/units.js'
import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import { actorKindOf, type Cause } from '../events/event.js'
import type { Origin } from '../input/external-origin.js'
import type { UploadContext } from './context.js'
import { acceptedNamesOf } from './finishing/content-type/general-types.js'

/** What a credential allows of a file. Null is no limit. */
export interface FileLimits {
  maxSize: number | null
  /** Media types, or patterns such as `image/*`. */
  contentTypes: string[] | null
}

/** Whoever is acting on an upload. */
export interface Caller extends FileLimits {
  cause: Cause
  owner: string
  /** May do all that a key may. */
  admin: boolean
}

/** An earlier date shortens retention, and another author changes what the record shows. */
export function checkMaySetOriginals({ admin }: Caller, origin: Origin | null): void {
  if (admin || !(origin?.originalCreatedAt || origin?.originalCreatedBy)) return
  throw new AffixError('forbidden', 'Only an API key may set originalCreatedAt and originalCreatedBy.')
}

/** The limits of the token that created the upload. They apply until it ends, beside those of the present caller. */
export function limitsOf(upload: UploadRow): FileLimits {
  return { maxSize: upload.max_size, contentTypes: upload.content_types }
}

export function largestSize({ settings }: UploadContext, ...limits: FileLimits[]): number {
  return Math.min(settings.maxSize, ...limits.map(({ maxSize }) => maxSize ?? Number.POSITIVE_INFINITY))
}

export function tooLarge({ settings }: UploadContext, maxSize: number): AffixError {
  const source = maxSize === settings.maxSize ? "the server's --max-size" : "the token's maxSize"
  return new AffixError('file_too_large', `The file is larger than ${source}, ${formatBytes(maxSize)}.`, {
    members: { maxSize },
  })
}

export function checkSize(context: UploadContext, size: number | null, ...limits: FileLimits[]): void {
  const maxSize = largestSize(context, ...limits)
  if (size !== null && size > maxSize) throw tooLarge(context, maxSize)
}

export function findTypeRefusal(
  { type, head }: { type: string; head?: Buffer },
  ...limits: FileLimits[]
): AffixError | null {
  const names = acceptedNamesOf(type, head)
  const matches = (pattern: string): boolean =>
    pattern === '*/*' ||
    names.some((name) => (pattern.endsWith('/*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern))
  const allowed = limits.find(({ contentTypes }) => contentTypes && !contentTypes.some(matches))?.contentTypes
  if (!allowed) return null
  return new AffixError(
    'content_type_not_allowed',
    `By its content the file is ${type}. The token allows only ${allowed.join(', ')}.`,
  )
}

/** Checks the size and type of a verified upload against the limits of the caller who is about to attach it. */
export function checkWithinLimits(context: UploadContext, upload: UploadRow, limits: FileLimits): void {
  if (limits.maxSize !== null && upload.committed > limits.maxSize) throw tooLarge(context, limits.maxSize)
  const refusal = findTypeRefusal({ type: upload.content_type ?? 'application/octet-stream' }, limits)
  if (refusal) throw refusal
}

/** The sweep finishes an upload on behalf of whoever sent it. */
export function senderOf(upload: UploadRow): Caller {
  const cause = {
    actor: upload.created_by,
    actorKind: actorKindOf(upload.owner),
    address: null,
    requestId: null,
  }
  return { ...limitsOf(upload), cause, owner: upload.owner, admin: false }
}
