import { unescapeBytes } from '../../input/filename.js'

/** A path as Windows, Explorer's "Copy as path" or a browser writes it, in one spelling with forward slashes. */
export function withSlashes(written: string): string {
  const path = written.replace(/^"(.*)"$/s, '$1').replaceAll('\\', '/')
  if (!/^file:\/\//i.test(path)) return path.replace(/^\/\/\?\/UNC\//i, '//').replace(/^\/\/\?\//, '')
  const local = path.replace(/^file:(?:\/\/(?:localhost)?(?=\/))?/i, '').replace(/^\/(?=[a-z]:)/i, '')
  return unescapeBytes(local, '%').toString()
}
