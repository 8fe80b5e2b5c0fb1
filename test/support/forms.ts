/** A multipart form with its parts in the order given. A Buffer is a file, named by the third member. */
export function form(...parts: [name: string, value: string | Buffer, filename?: string][]) {
  const data = new FormData()
  for (const [name, value, filename] of parts) {
    if (typeof value === 'string') data.append(name, value)
    else data.append(name, new Blob([new Uint8Array(value)]), filename)
  }
  return data
}

export const joined = (...parts: (string | Buffer)[]) => Buffer.concat(parts.map((part) => Buffer.from(part)))
export const labelled = (type: string, body: string | Buffer, headers = {}) => ({
  body,
  headers: { 'Content-Type': type, ...headers },
})

export const BOUNDARY = '----erp7MA4YWxk'
export const FILE_HEAD = 'Content-Disposition: form-data; name="file"; filename="invoice.pdf"'

/** A form written out by hand. Each part is its header lines and its content. */
export function handForm(parts: [head: string | Buffer, content: string | Buffer][], end = '\r\n') {
  const body = joined(
    ...parts.flatMap(([head, content]) => [`--${BOUNDARY}${end}`, head, end, end, content, end]),
    `--${BOUNDARY}--${end}`,
  )
  return labelled(`multipart/form-data; boundary=${BOUNDARY}`, body)
}

/** UTF-8 as Node wants it in a header: one character for each byte. */
export const asHeader = (text: string) => Buffer.from(text).toString('latin1')
export const encodedWord = (text: string | Buffer) => `=?utf-8?B?${Buffer.from(text).toString('base64')}?=`
