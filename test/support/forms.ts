/** A multipart form with its parts in the order given. A Buffer is a file, named by the third member. */
export function form(...parts: [name: string, value: string | Buffer, filename?: string][]) {
  const data = new FormData()
  for (const [name, value, filename] of parts) {
    if (typeof value === 'string') data.append(name, value)
    else data.append(name, new Blob([new Uint8Array(value)]), filename)
  }
  return data
}
