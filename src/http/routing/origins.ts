import { AffixError } from '../../errors.js'
import { quote } from '../../input/text.js'
import type { Call } from '../call.js'
import { baseUrl, isLoopback } from '../request/address.js'

const EXPOSED = [
  ...['Location', 'Attachment-Id', 'X-Request-Id', 'Retry-After', 'WWW-Authenticate'],
  ...['Tus-Resumable', 'Tus-Version', 'Tus-Extension', 'Tus-Max-Size', 'Tus-Checksum-Algorithm'],
  ...[
    'Upload-Offset',
    'Upload-Length',
    'Upload-Defer-Length',
    'Upload-Metadata',
    'Upload-Expires',
    'Upload-Concat',
  ],
  ...['Upload-Chunk-Size', 'x-ms-chunk-size', 'Range', 'Content-Range', 'Accept-Ranges'],
  ...['Content-Disposition', 'ETag', 'Repr-Digest'],
].join(', ')

/** The CORS headers of every answer, errors included. None for an origin that is not allowed. */
export function corsHeaders(call: Call): Record<string, string> {
  const origin = call.header('origin')
  if (origin === undefined || !isAllowed(call, origin)) return {}
  const headers: Record<string, string> = {
    'Access-Control-Allow-Origin': origin,
    'Access-Control-Expose-Headers': EXPOSED,
  }
  // Cookies may come only from origins that are named, never through "*".
  if (call.services.settings.corsOrigins.includes(origin))
    headers['Access-Control-Allow-Credentials'] = 'true'
  if (call.hono.req.method === 'OPTIONS') {
    headers['Access-Control-Allow-Methods'] = 'GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS'
    headers['Access-Control-Allow-Headers'] =
      call.header('access-control-request-headers') ?? 'Authorization, *'
    headers['Access-Control-Max-Age'] = '7200'
  }
  return headers
}

/**
 * Keeps other people's web pages out. A page can post a form to any address with no preflight, and can point its
 * own name at 127.0.0.1. Neither gives it a bearer credential, so a request that has a real one may pass.
 */
export function checkOrigin(call: Call): void {
  const { authenticator, settings } = call.services
  if (!authenticator.isRequired && !settings.allowAnonymous) checkLoopback(call)
  const origin = call.header('origin')
  if (origin === undefined || isAllowed(call, origin)) return
  if (authenticator.isRequired && /^bearer /i.test(call.header('authorization') ?? '')) return
  throw new AffixError(
    'origin_not_allowed',
    `Pages from ${quote(origin)} may not call Affix. Allow them with --cors-origin.`,
  )
}

function checkLoopback(call: Call): void {
  const { hostname } = new URL(call.hono.req.url)
  const stranger = [hostname, call.incoming?.socket.remoteAddress].find((name) => name && !isLoopback(name))
  if (!stranger) return
  throw new AffixError(
    'host_not_allowed',
    `With no key set, Affix serves loopback only, not ${quote(stranger)}. Set --api-key, or --allow-anonymous.`,
  )
}

function isAllowed(call: Call, origin: string): boolean {
  const { corsOrigins } = call.services.settings
  if (corsOrigins.includes('*') || corsOrigins.includes(origin)) return true
  if (!/^https?:/.test(origin) || !URL.canParse(origin)) return false
  const { hostname, host } = new URL(origin)
  const own = [call.hono.req.url, baseUrl(call)].map((url) => new URL(url).host)
  // The browser knows that a page is Affix's own even when a proxy has hidden the host.
  return own.includes(host) || call.header('sec-fetch-site') === 'same-origin' || isLoopback(hostname)
}
