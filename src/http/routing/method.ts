import { AffixError } from '../../errors.js'
import { quote } from '../../input/text.js'
import type { Call, Reply } from '../call.js'

const OVERRIDES = ['X-HTTP-Method-Override', 'X-HTTP-Method', 'X-Method-Override']
const READING = ['GET', 'HEAD', 'OPTIONS']

/** The method that the sender meant. Clients that cannot send it, such as Java's HttpURLConnection, name it in a header. */
export function meantMethod(call: Call, isTusRoute: boolean): string {
  const sent = call.method
  const named = new Set(OVERRIDES.flatMap((name) => call.header(name)?.toUpperCase() ?? []))
  const [method = sent, other] = named
  if (other !== undefined) {
    throw new AffixError(
      'invalid_header',
      `The method is overridden twice, as ${quote(method)} and as ${quote(other)}. Send only ${OVERRIDES[0]}.`,
    )
  }
  // Caches, crawlers and gateways repeat these requests freely, and let them pass as harmless. The tus specification,
  // however, says that the method which was sent must be ignored.
  if (!isTusRoute && READING.includes(sent) && !READING.includes(method)) {
    throw new AffixError(
      'invalid_header',
      `A ${sent} changes nothing, so it cannot stand for ${quote(method)}. Send a POST with ${OVERRIDES[0]}.`,
    )
  }
  // The answer to a real HEAD can have no body.
  return sent === 'HEAD' && method === 'GET' ? sent : method
}

/** Sets the method to act on. It changes the request too, because an app's `authorize` may decide by its method. */
export function actAs(call: Call, method: string): void {
  if (method === call.method) return
  call.method = method
  Object.defineProperty(call.hono.req.raw, 'method', { value: method, configurable: true })
}

/** Fits the reply to a request that was sent with another method than the one that it was served as. */
export function asStandIn(reply: Reply, method: string): Reply {
  const headers: Record<string, string> = { ...reply.headers, 'Cache-Control': 'no-store' }
  if (method !== 'HEAD' || reply.status >= 300) return { ...reply, headers }
  // Only after a real HEAD does a client know that no body follows a Content-Length.
  delete headers['Content-Length']
  return { status: reply.status, headers }
}
