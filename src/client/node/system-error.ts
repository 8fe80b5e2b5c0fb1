import { getSystemErrorMap } from 'node:util'

/** The system's own words, such as "permission denied", without the call and path that Node adds. */
export function reasonOf(error: unknown): string {
  // A name with several addresses fails with one error for each.
  if (error instanceof AggregateError) return reasonOf(error.errors[0])
  const { errno = 0, code, message } = (error ?? {}) as NodeJS.ErrnoException
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') return 'its name was not found'
  return getSystemErrorMap().get(errno)?.[1] ?? (message ?? String(error)).trim().replace(/\.$/, '')
}
