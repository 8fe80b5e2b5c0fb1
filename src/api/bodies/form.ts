import { AffixError } from '../../errors.js'
import type { Call } from '../../http/call.js'
import { ByteReader, derivedBody } from '../../http/request/byte-reader.js'
import { decodedBody, type HeaderSource, saysBase64 } from '../../http/request/encodings.js'
import { parseDigestHeader } from '../../input/digests.js'
import { parseDisposition } from '../../input/disposition.js'
import { notUtf8 } from '../../input/filename.js'
import { charsetOf, decodeCharset, quote } from '../../input/text.js'
import { findFormStart } from '../../input/wrappers.js'
import type { Body } from '../../uploads/receiving/chunk.js'
import { Multipart, malformed } from './multipart.js'

const MOST_FIELDS = 32
const FIELD_BYTES = 32 * 1024

/** A multipart form with one file in it. */
export interface Form {
  /** The file's bytes. They end only when the whole form has, so a form that breaks off after its file still fails. */
  body: Body
  filename: string | undefined
  contentType: string | undefined
  /** At first the fields before the file; all of them once `body` has ended. */
  fields: [string, string][]
}

export interface Part {
  name: string
  filename: string | undefined
  header: HeaderSource
}

export function isForm(call: Call): boolean {
  return /^\s*"?multipart\/form-data/i.test(call.header('content-type') ?? '')
}

/** Reads a form up to the start of its file. The file's part may have any of the given names. */
export async function openForm(call: Call, reader: ByteReader, names: string[]): Promise<Form> {
  const multipart = new Multipart(reader, await boundaryOf(call, reader))
  const fields: [string, string][] = []
  let charset = charsetOf(call.header('content-type'))
  const decode = (bytes: Buffer): string | null =>
    decodeCharset(bytes, 'utf-8') ?? (charset ? decodeCharset(bytes, charset) : null)
  const contentOf = (part: Part, isExact: boolean): Body => {
    const isBase64 = saysBase64(part.header, 'part')
    const body = derivedBody(reader, multipart.content(isExact && !isBase64))
    return isBase64 ? decodedBody(body, `The part ${quote(part.name)} says that it is base64, but`) : body
  }

  async function readToFile(): Promise<Part | null> {
    for (let headers = await multipart.next(); headers; headers = await multipart.next()) {
      const part = describePart((name) => headers?.get(name), decode)
      if (isFilePart(part, names)) return part
      if (fields.length >= MOST_FIELDS)
        throw new AffixError('limit_exceeded', `A form is limited to ${MOST_FIELDS} fields.`)
      const value = await readField(part, contentOf(part, false), decode)
      // HTML has a form name its own encoding in this field.
      if (part.name === '_charset_') charset = value
      else fields.push([part.name, value])
    }
    return null
  }

  async function* readToEnd(part: Part, content: Body): AsyncGenerator<Buffer> {
    let length = 0
    for await (const data of content) {
      length += data.length
      yield data
    }
    checkLength(part, length)
    if (await readToFile()) throw moreThanOneFile()
  }

  const part = await readToFile()
  if (!part) throw noFile(names)
  fields.push(...digestFields(part))
  const content = new ByteReader(contentOf(part, true))
  await checkWhichIsBase64(call, part, content)
  const body = derivedBody(reader, readToEnd(part, content))
  return { body, filename: part.filename, contentType: part.header('content-type'), fields }
}

/** People who set Content-Type by hand leave the boundary out, and the form's first line tells it as well. */
async function boundaryOf(call: Call, reader: ByteReader): Promise<string> {
  const header = isForm(call) ? (call.header('content-type') as string) : ''
  const [, quoted, bare] = /[;,\s]boundary\s*=\s*(?:"([^"]+)"|([^;\s](?:[^;]*[^;\s])?))/i.exec(header) ?? []
  const head = (await reader.peek(1024)).toString('latin1', 0, 1024)
  const declared = [quoted ?? bare, bare?.replace(/^'|'$|,.*/g, '')]
  const boundary =
    declared.find((name) => name && head.includes(`--${name}`)) ??
    declared[0] ??
    findFormStart(head.replace(/^\xef\xbb\xbf/, ''))
  if (boundary || head === '') return boundary ?? ''
  throw malformed(
    'Content-Type names no boundary, and the body does not start with one. Let your HTTP client set that header.',
  )
}

export function describePart(header: HeaderSource, decode: (bytes: Buffer) => string | null): Part {
  const { name, filename } = parseDisposition(header('content-disposition') ?? '', (bytes) => {
    const text = decode(bytes)
    if (text === null) throw notUtf8()
    // Browsers and curl write a quote in a name as %22, and leave any other percent sign as it is.
    return text.replace(/%(22|0D|0A)/g, decodeURIComponent)
  })
  if (name !== undefined) return { name: name.trim(), filename, header }
  throw malformed(
    'A part has no name. Give each one a header such as: Content-Disposition: form-data; name="file".',
  )
}

/** Some clients send the file with no name of its own, and some send the metadata as a file. */
export function isFilePart({ name, filename, header }: Part, names: string[]): boolean {
  if (names.includes(name.toLowerCase())) {
    if (filename === undefined && /^multipart\//i.test(header('content-type') ?? ''))
      throw malformed('The file is nested in a second multipart body. Send it as a part of the form itself.')
    return true
  }
  if (!filename || name === 'metadata') return false
  throw malformed(`The file is in the part ${quote(name)}. Name it "${names[0]}".`)
}

/** A part's own digest headers speak of its content, like the fields of the same meaning. */
export function digestFields({ header }: Part): [string, string][] {
  const listed = ['Content-Digest', 'Repr-Digest'].flatMap((name) =>
    Object.entries(parseDigestHeader(name, header(name.toLowerCase()))),
  )
  const md5 = header('content-md5')
  return md5 ? [...listed, ['md5', md5]] : listed
}

async function readField(
  part: Part,
  content: Body,
  decode: (bytes: Buffer) => string | null,
): Promise<string> {
  const bytes = await new ByteReader(content).peek(FIELD_BYTES + 1)
  const what = `The form field ${quote(part.name)}`
  if (bytes.length > FIELD_BYTES)
    throw new AffixError('limit_exceeded', `${what} is too long; metadata is limited to 8 KiB.`)
  const charset = charsetOf(part.header('content-type'))
  const asLabelled = charset ? decodeCharset(bytes, charset) : null
  // Java's libraries label every field with a Western code page, whatever they then write.
  const isDoubtful = /^(us-ascii|iso-8859-1|(windows-|cp)1252)$/i.test(charset ?? '')
  const text = isDoubtful ? (decode(bytes) ?? asLabelled) : (asLabelled ?? decode(bytes))
  if (text === null) throw malformed(`${what} is not UTF-8. Send the form's text as UTF-8.`)
  return text
}

/** The request's own header may mean the file or nothing at all, and both are seen in Apex code. */
async function checkWhichIsBase64(call: Call, part: Part, content: ByteReader): Promise<void> {
  if (!saysBase64(call.header, 'request') || saysBase64(part.header, 'part')) return
  if (!/^[\w+/=\s-]+$/.test((await content.peek(1024)).toString('latin1', 0, 1024))) return
  throw malformed(
    'The request says base64, but the file\'s part does not. Put "Content-Transfer-Encoding: base64" in the part.',
  )
}

/** A line end too many or too few changes the file, and nothing but this header shows it. */
function checkLength(part: Part, length: number): void {
  const claimed = part.header('content-length') ?? ''
  if (!/^[1-9]\d*$/.test(claimed) || Number(claimed) === length || saysBase64(part.header, 'part')) return
  throw malformed(
    `The file's part has ${length} bytes, but its Content-Length says ${claimed}. Check its line ends.`,
  )
}

export function moreThanOneFile(): AffixError {
  return malformed('The form holds more than one file. Send one at a time.')
}

export function noFile(names: string[]): AffixError {
  return malformed(`The form holds no file. Send it in a part named "${names[0]}".`)
}
