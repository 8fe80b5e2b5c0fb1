import { COMPOUND, isCompound } from './compound.js'
import { decodeText, isText } from './encodings.js'
import { isDeclaredXml } from './markup.js'
import { isZip, ZIP } from './zip.js'

const BINARY = 'application/octet-stream'

/**
 * The formats that a token may also allow by a general type. Tokens in use name these formats so, and must go on
 * accepting them. The usual Office and OpenDocument files are not listed under zip: no such token ever took them all.
 */
const FORMATS_OF: [general: string, formats: RegExp][] = [
  [
    ZIP,
    /^application\/(ofd|oxps|vnd\.ms-xpsdocument|vnd\.etsi\.asic-.+|vnd\.ms-visio\..+|vnd\.ms-\w+\.(addin|sheet\.binary)\..+|vnd\.oasis\.opendocument\.(base|database|chart|formula|image|text-master|text-web).*)$/,
  ],
  [
    COMPOUND,
    /^image\/vnd\.dgn$|^application\/(msword|vnd\.visio|vnd\.ms-(word|excel|powerpoint|outlook|project).*|vnd\.openxmlformats-officedocument\..+)$/,
  ],
  [
    'text/plain',
    /^(application\/(xml|rtf|mbox|edifact|edi-x12|pkcs7-.+|timestamped-data)|(model|application)\/(x-)?(step|p21|ifc|iges|stl)|message\/rfc822|image\/vnd\.dxf|text\/(vcard|calendar))$/,
  ],
  [
    BINARY,
    /^(application\/(mbox|edifact|edi-x12|pkcs7-.+|timestamped-data|vnd\.ms-(tnef|excel))|model\/(stl|jt|vnd\.dwf)|message\/rfc822|image\/vnd\.(djvu|dxf|dgn))$/,
  ],
]

/**
 * The names by which a token may allow a file of this type. Some formats come in two forms, as DXF does in text and
 * binary. The file's first bytes, where they are at hand, leave only the form that it has.
 */
export function acceptedNamesOf(type: string, head?: Buffer): string[] {
  const types = FORMATS_OF.filter(([, formats]) => formats.test(type)).map(([general]) => general)
  return [type, ...types.filter((general) => !head || general === formOf(head))]
}

function formOf(head: Buffer): string {
  if (isZip(head)) return ZIP
  if (isCompound(head)) return COMPOUND
  const text = decodeText(head)
  if (isDeclaredXml(text)) return 'application/xml'
  // biome-ignore lint/suspicious/noControlCharactersInRegex: EDI with these separators is no plain text
  return isText(text) && !/[\x1c-\x1f]/.test(text) ? 'text/plain' : BINARY
}
