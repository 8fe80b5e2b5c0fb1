import { z } from '@hono/zod-openapi'
import { saysBase64 } from '../../http/request/encodings.js'
import { Base64Decoder } from '../../input/base64.js'
import { parseNamed } from '../parsing/named-values.js'
import {
  describePart,
  digestFields,
  type Form,
  isFilePart,
  moreThanOneFile,
  noFile,
  type Part,
} from './form.js'
import { malformed } from './multipart.js'

// Power Automate and Logic Apps hold binary content as {"$content-type", "$content"}, and a form as
// {"$content-type", "$multipart"}. When a flow puts one into a request as text, the envelope arrives in the file's place.

const Content = z.object({ '$content-type': z.string().optional(), $content: z.string().default('') })
const Multipart = z.object({
  '$content-type': z.string().optional(),
  $multipart: z.array(z.object({ headers: z.record(z.string(), z.string()), body: z.unknown() })),
})

/** What an envelope says besides the bytes of `$content`, which were taken out as they streamed. */
export interface Unwrapped extends Omit<Form, 'body'> {
  /** The file, if the envelope holds it as plain text. */
  text: Buffer | null
}

export function isFlowEnvelope(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && ('$content' in value || '$multipart' in value)
}

export function unwrapEnvelope(envelope: Record<string, unknown>, names: string[]): Unwrapped {
  if (!('$multipart' in envelope)) {
    const contentType = parseNamed(Content, Object.entries(envelope), 'JSON key')['$content-type']
    if (envelope.$content !== '')
      throw malformed('"$content" holds no base64 text. Give it the file\'s content.')
    return { filename: undefined, contentType, fields: [], text: null }
  }
  const fields: [string, string][] = []
  let file: Omit<Unwrapped, 'fields'> | undefined
  for (const { headers, body } of parseNamed(Multipart, Object.entries(envelope), 'JSON key').$multipart) {
    const values = new Map(
      Object.entries(headers).map(([name, value]) => [
        name.toLowerCase(),
        Buffer.from(value).toString('latin1'),
      ]),
    )
    const part = describePart((name) => values.get(name), String)
    if (!isFilePart(part, names)) {
      if (isFlowEnvelope(body))
        throw malformed(`The part "${names[0]}" is the only one that may hold "$content".`)
      fields.push([part.name, typeof body === 'string' ? body : JSON.stringify(body ?? null)])
    } else if (file) throw moreThanOneFile()
    else {
      fields.push(...digestFields(part))
      file = { filename: part.filename, contentType: part.header('content-type'), ...contentOf(part, body) }
    }
  }
  if (!file) throw noFile(names)
  return { ...file, fields }
}

function contentOf(part: Part, body: unknown): Pick<Unwrapped, 'text'> & { contentType?: string } {
  const isBase64 = saysBase64(part.header, 'part')
  if (isFlowEnvelope(body) && !('$multipart' in body)) {
    const { contentType } = unwrapEnvelope(body, [])
    return { text: null, ...(contentType && { contentType }) }
  }
  if (typeof body !== 'string' || !body.isWellFormed())
    throw malformed(
      'The body of the file\'s part is neither text nor an object with "$content", so its bytes are not known.',
    )
  if (!isBase64) return { text: Buffer.from(body) }
  const decoder = new Base64Decoder("The file's part says that it is base64, but")
  return { text: Buffer.concat([decoder.write(body), decoder.end()]) }
}
