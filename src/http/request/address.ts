import { isIP } from 'node:net'
import { basePath } from 'hono/route'
import type { Call } from '../call.js'

const PROXY_HEADERS = [
  'forwarded',
  'x-forwarded-host',
  'x-forwarded-proto',
  'x-forwarded-for',
  'x-forwarded-prefix',
]
const HOST = /^(?:[\w.-]+|\[[0-9a-f:.]+\])(?::\d{1,5})?$/i

export function isLoopback(hostname: string): boolean {
  return /^(localhost|.+\.localhost|(::ffff:)?127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(hostname)
}

/** Behind a proxy, the last forwarded address: the proxy wrote that one, and a client could write the others. */
export function clientAddress(call: Pick<Call, 'services' | 'incoming' | 'header'>): string | null {
  const forwarded = call.services.settings.behindProxy
    ? (call.header('x-forwarded-for')?.split(',').at(-1) ??
      parameter(call.header('forwarded')?.split(',').at(-1), 'for'))
    : undefined
  const bare = forwarded?.trim().replace(/^\[(.*)\](:\d+)?$|^([\d.]+):\d+$/, '$1$3')
  return (bare && isIP(bare) ? bare : call.incoming?.socket.remoteAddress)?.replace(/^::ffff:/, '') ?? null
}

/** The absolute URL of Affix's root, as the client reaches it. */
export function baseUrl(call: Call): string {
  const { publicUrl, behindProxy } = call.services.settings
  const prefix = mountPrefix(call)
  if (publicUrl !== null) return publicUrl.endsWith(prefix) ? publicUrl : publicUrl + prefix
  return (behindProxy ? forwardedBase(call) : new URL(call.hono.req.url).origin) + prefix
}

/**
 * The URL for a Location header. It is relative when a proxy that is not trusted has been at work: `Host` is then
 * likely not what the client used.
 */
export function location(call: Call, path: string): string {
  const { publicUrl, behindProxy } = call.services.settings
  const isUnsure = publicUrl === null && !behindProxy && PROXY_HEADERS.some((name) => call.header(name))
  return (isUnsure ? mountPrefix(call) : baseUrl(call)) + path
}

/** Where an app has put Affix. Hono's `route` tells; its `mount` cuts the prefix off, so Node is asked too. */
function mountPrefix({ hono, incoming }: Call): string {
  const routed = encodeURI(basePath(hono)).replaceAll('%25', '%').replace(/\/+$/, '')
  const { url } = hono.req
  const seen = url.slice(url.indexOf('/', 8)).split('?')[0] as string
  const sent = incoming?.url?.split('?')[0] ?? ''
  return (sent.startsWith('/') && sent.endsWith(seen) ? sent.slice(0, -seen.length) : '') + routed
}

/** In a list, the first proxy is the one that the client spoke to. */
function forwardedBase(call: Call): string {
  const first = (name: string): string | undefined => call.header(name)?.split(',')[0]?.trim()
  const own = new URL(call.hono.req.url)
  const proto = (parameter(first('forwarded'), 'proto') ?? first('x-forwarded-proto'))?.toLowerCase()
  const host = [parameter(first('forwarded'), 'host'), first('x-forwarded-host')].find(
    (text) => text && HOST.test(text),
  )
  const origin = `${proto === 'http' || proto === 'https' ? `${proto}:` : own.protocol}//${host ?? own.host}`
  const url = URL.canParse(origin) ? new URL(origin) : own
  if (!/:\d+$/.test(origin)) url.port = first('x-forwarded-port') ?? ''
  const prefix = first('x-forwarded-prefix') ?? ''
  return url.origin + (/^\/[\w.~%/-]{0,200}$/.test(prefix) ? prefix.replace(/\/+$/, '') : '')
}

function parameter(element: string | undefined, name: string): string | undefined {
  return new RegExp(`(?:^|;)\\s*${name}="?([^";]+)`, 'i').exec(element ?? '')?.[1]
}
