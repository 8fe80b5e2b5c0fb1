import { AffixError } from '../../errors.js'
import type { Call } from '../call.js'

/** Decoders keep or replace a byte that is not UTF-8, which would name another entity or garble a file name. */
function checkUrlEncoding(call: Call): void {
  const { url } = call.hono.req
  try {
    if (url.includes('%')) decodeURIComponent(url.replace(/%(?![0-9a-f]{2})/gi, '%25'))
  } catch {
    throw new AffixError('invalid_request', 'The URL is not percent-encoded UTF-8. Encode its text as UTF-8.')
  }
}

export function queryOf(call: Call): [string, string][] {
  checkUrlEncoding(call)
  const { url } = call.hono.req
  const start = url.indexOf('?')
  return start < 0 ? [] : [...new URLSearchParams(url.slice(start + 1))]
}
