import { isAbsolute, relative, sep } from 'node:path'

/** Whether a path is the folder or lies below it, going by their names alone. */
export function isWithin(folder: string, path: string): boolean {
  const way = relative(folder, path)
  return !isAbsolute(way) && way.split(sep)[0] !== '..'
}
