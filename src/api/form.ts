import { Readable } from 'node:stream'
import { Busboy, type BusboyInstance } from '@fastify/busboy'
import { AffixError } from '../errors.js'
import { requestBody } from '../http/body.js'
import type { Call } from '../http/call.js'
import { quote } from '../input/text.js'
import type { Body } from '../uploads/chunk.js'

/** What the parser leaves of a byte that is not UTF-8. */
const GARBLED = '\ufffd'
const MOST_FIELDS = 32
const FIELD_BYTES = 32 * 1024

/** A multipart form with one file in it. */
export interface Form {
  /** Ends only when the whole form has, so a form that breaks off after its file still fails. */
  body: Body
  filename: string | undefined
  contentType: string | undefined
  /** At first the fields before the file; all of them once `body` has ended. */
  fields: [string, string][]
}

export function isForm(call: Call): boolean {
  return /^\s*multipart\/form-data/i.test(call.header('content-type') ?? '')
}

/** Streams a form, and hands it to `use` when its file begins. The part may have any of the given names. */
export async function withForm<T>(call: Call, names: string[], use: (form: Form) => Promise<T>): Promise<T> {
  const request = requestBody(call)
  const parser = openParser(call, names)
  const source = Readable.from(request, { objectMode: false })
  const fields: [string, string][] = []
  let file: Readable | undefined
  let failure: AffixError | undefined
  const ended = new Promise<void>((resolve, reject) => {
    const fail = (error: unknown): void => {
      failure ??=
        error instanceof AffixError
          ? error
          : malformed('The form is cut short or malformed. Check its boundary.')
      file?.destroy(failure)
      reject(failure)
    }
    source.on('error', fail)
    parser.on('error', fail).on('finish', resolve)
    parser.on('filesLimit', () => fail(malformed('The form holds more than one file. Send one at a time.')))
    parser.on('fieldsLimit', () =>
      fail(new AffixError('limit_exceeded', `A form is limited to ${MOST_FIELDS} fields.`)),
    )
    parser.on('field', (name, value, _, isTruncated) => {
      if (isTruncated)
        fail(
          new AffixError(
            'limit_exceeded',
            `The form field ${quote(name)} is too long; metadata is limited to 8 KiB.`,
          ),
        )
      if (value.includes(GARBLED)) fail(notUtf8(`The form field ${quote(name)}`))
      fields.push([name ?? '', value])
    })
    parser.on('file', (name, stream, filename, encoding) => {
      file = stream.on('error', fail)
      if (filename?.includes(GARBLED)) fail(notUtf8("The file's name"))
      if (!names.includes(name?.toLowerCase()))
        fail(malformed(`The file is in the part ${quote(name ?? '')}. Name it "${names[0]}".`))
      if (!/^(7bit|8bit|binary)$/.test(encoding))
        fail(malformed('The file has a Content-Transfer-Encoding. Send its bytes as they are.'))
    })
  })
  const begun = new Promise<Form>((resolve) => {
    parser.once('file', (_name, stream, filename, _encoding, contentType) => {
      const body: Body = {
        hurry: (reason) => request.hurry(reason),
        async *[Symbol.asyncIterator]() {
          try {
            yield* stream
          } catch (error) {
            throw failure ?? error
          }
          await ended
          if (failure) throw failure
        },
      }
      resolve({ body, filename: unescapeName(filename), contentType, fields })
    })
  })
  source.pipe(parser)
  try {
    const form = await Promise.race([begun, ended])
    if (failure) throw failure
    if (!form) throw malformed(`The form holds no file. Send it in a part named "${names[0]}".`)
    return await use(form)
  } finally {
    source.unpipe(parser).destroy()
  }
}

function openParser(call: Call, names: string[]): BusboyInstance {
  try {
    return new Busboy({
      headers: { 'content-type': call.header('content-type')?.trim() ?? '' },
      preservePath: true,
      // Some clients send the file with no name of its own, and some send fields as files.
      isPartAFile: (name, _type, filename) =>
        names.includes(name?.toLowerCase() ?? '') || (!!filename && name !== 'metadata'),
      limits: { files: 1, fields: MOST_FIELDS, fieldSize: FIELD_BYTES },
    })
  } catch {
    throw malformed('Content-Type names no boundary. Let your HTTP client set that header.')
  }
}

/** Browsers and curl write a quote in a file name as %22. .NET writes other scripts as an RFC 2047 word. */
function unescapeName(filename: string | undefined): string | undefined {
  const word = /^=\?utf-8\?b\?([\w+/=]+)\?=$/i.exec(filename ?? '')?.[1]
  return word ? Buffer.from(word, 'base64').toString() : filename?.replace(/%(22|0D|0A)/g, decodeURIComponent)
}

function malformed(detail: string): AffixError {
  return new AffixError('invalid_request', detail)
}

function notUtf8(what: string): AffixError {
  return malformed(`${what} is not UTF-8. Send the form's text as UTF-8.`)
}
