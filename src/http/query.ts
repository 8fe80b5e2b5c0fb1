import { AffixError } from '../errors.js'
import type { Call } from './call.js'

export function queryOf(call: Call): [string, string][] {
  const { url } = call.hono.req
  const start = url.indexOf('?')
  const query = start < 0 ? '' : url.slice(start + 1)
  // URLSearchParams would put a replacement character in the place of each such byte, and lose the name.
  try {
    decodeURIComponent(query.replace(/%(?![0-9a-f]{2})/gi, '%25'))
  } catch {
    throw new AffixError(
      'invalid_request',
      'The query is not percent-encoded UTF-8. Encode its text as UTF-8.',
    )
  }
  return [...new URLSearchParams(query)]
}
