import { getPath } from 'hono/utils/url'

/**
 * The path to route by. A base URL that ends in a slash, joined to a path that starts with one, doubles it.
 * Slashes in an entity stay as they are: they may belong to its id, or show that its type or id is missing.
 */
export function routingPath(request: Request): string {
  const path = getPath(request)
  if (!path.includes('//')) return path
  const at = path.indexOf('/entities/')
  const end = at < 0 ? path.length : at + '/entities'.length
  return path.slice(0, end).replace(/\/+/g, '/') + path.slice(end)
}
