import { decodeBase64 } from '../input/text.js'
import { parseHttpUrl } from './values.js'

const PREFIX = 'whsec_'

export function parseWebhookUrl(text: string): string {
  const url = new URL(parseHttpUrl(text))
  try {
    decodeURIComponent(`${url.username}:${url.password}`)
  } catch {
    throw new Error('expected a % in the user name or password to be written %25')
  }
  return url.href
}

/**
 * The keys that a secret stands for. Without its prefix it may be text or base64, and the receiver's library may
 * read it either way; a message can carry several signatures, so both readings are kept.
 */
export function parseWebhookSecret(text: string): Buffer[] {
  const isPrefixed = text.startsWith(PREFIX)
  const decoded = decodeBase64(isPrefixed ? text.slice(PREFIX.length) : text)
  const keys = [decoded, isPrefixed ? null : Buffer.from(text)].filter((key) => key?.length) as Buffer[]
  if (keys.length === 0 || !/^[\x20-\x7e]+$/.test(text)) {
    throw new Error('expected whsec_ and base64, as made by: echo "whsec_$(openssl rand -base64 32)"')
  }
  return keys
}
