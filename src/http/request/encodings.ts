import { AffixError, type ErrorCode } from '../../errors.js'
import { Base64Decoder } from '../../input/base64.js'
import { quote } from '../../input/text.js'
import { markSoleUse, recycle } from '../../storage/recycle.js'
import type { Body } from '../../uploads/receiving/chunk.js'
import { derivedBody } from './byte-reader.js'

export type HeaderSource = (name: string) => string | undefined

const HEADERS = ['Content-Encoding', 'Content-Transfer-Encoding', 'Transfer-Encoding']
/**
 * These encodings leave the bytes as they are. Senders also put a charset or a media type here, which says nothing
 * more.
 */
const PLAIN =
  /^(|identity|none|null|binary|7-?bit|8-?bit|raw|text|charset=.*|(application|text|image)\/(?!.*(zip|base64)).*)$/
/** The AWS and Azure SDKs send these headers with a body that has checksums between its bytes. */
const FRAMED = ['x-amz-decoded-content-length', 'x-ms-structured-body']

/**
 * Whether the headers of a request, or of a form's part, say that its bytes are base64. Any other encoding is
 * refused: a compressed body has two sizes and two digests, and senders do not agree on which they give.
 */
export function saysBase64(header: HeaderSource, place: 'request' | 'part'): boolean {
  const code: ErrorCode = place === 'request' ? 'unsupported_media_type' : 'invalid_request'
  const refuse = (what: string): AffixError =>
    new AffixError(
      code,
      `The ${place} has ${what}, which Affix does not undo. Send the file's own bytes, without it.`,
    )
  const framed = FRAMED.find((name) => header(name) !== undefined)
  if (framed) throw refuse(`the framing of ${framed}`)
  let isBase64 = /;\s*((transfer-)?encoding\s*=\s*"?)?base64"?\s*(;|$)/i.test(header('content-type') ?? '')
  for (const name of HEADERS) {
    for (const listed of header(name.toLowerCase())?.split(/[,;]/) ?? []) {
      const coding = listed.replace(/["']/g, '').trim().toLowerCase()
      // Node has taken the request's chunked coding off already.
      const isUndone = coding === 'chunked' && place === 'request'
      if (coding === 'base64') isBase64 = true
      else if (!isUndone && !PLAIN.test(coding) && !isCharset(coding))
        throw refuse(`${name} ${quote(coding)}`)
    }
  }
  return isBase64
}

function isCharset(label: string): boolean {
  if (/^(ansi|default|utf-?(8|16|32)\w*|cp\d+)$/.test(label)) return true
  try {
    return new TextDecoder(label).encoding !== ''
  } catch {
    return false
  }
}

/** Decodes a base64 body as it streams. `what` is the subject of an error message. */
export function decodedBody(body: Body, what: string): Body {
  async function* decode(): AsyncGenerator<Buffer> {
    const decoder = new Base64Decoder(what)
    for await (const data of body) {
      const text = data.toString('latin1')
      recycle([data])
      yield markSoleUse(decoder.write(text))
    }
    yield decoder.end()
  }
  return derivedBody(body, decode())
}
