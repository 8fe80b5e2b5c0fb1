import { unescapeBytes } from '../../input/filename.js'

/** Rewrites a path from Windows, Explorer's "Copy as path" or a browser as a plain path with forward slashes. */
export function withSlashes(written: string): string {
  const path = written.replace(/^"(.*)"$/s, '$1').replaceAll('\\', '/')
  if (!/^file:\/\//i.test(path)) return path.replace(/^\/\/\?\/UNC\//i, '//').replace(/^\/\/\?\//, '')
  const local = path.replace(/^file:(?:\/\/(?:localhost)?(?=\/))?/i, '').replace(/^\/(?=[a-z]:)/i, '')
  return unescapeBytes(local, '%').toString()
}
