import { AffixError } from '../errors.js'
import { LIMITS } from './limits.js'
import { checkLength, quote } from './text.js'

export function parseUrl(text: string): string {
  const url = /^https?:\/\//i.test(text.trim()) && URL.canParse(text) ? new URL(text) : null
  if (!url)
    throw new AffixError('invalid_request', `The url ${quote(text)} is not an http:// or https:// URL.`)
  if (url.password) {
    throw new AffixError(
      'invalid_request',
      'The url holds a password, which the audit trail would keep. Leave it out.',
    )
  }
  return checkLength('url', url.href, LIMITS.urlCharacters)
}
