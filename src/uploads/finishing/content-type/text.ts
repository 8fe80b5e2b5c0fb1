// biome-ignore-all lint/suspicious/noControlCharactersInRegex: EDI uses them as separators
import { type Claims, choose } from './claims.js'
import { findBase64CmsType } from './cms.js'
import { findMailType, fitsMail } from './mail.js'
import { isDeclaredXml, isUndeclaredXml } from './markup.js'

/** Each pattern asks for more than the opening word, which may as well be the first cell of a table. */
const DOCUMENTS: [RegExp, string][] = [
  [/^\s*\{\\rtf/, 'application/rtf'],
  [/^%!PS-Adobe-\d\.\d EPSF-/, 'application/eps'],
  [/^%!PS(-|\s)|^%!\s.*\b(showpage|moveto|findfont|newpath)\b/s, 'application/postscript'],
  [/^\s*BEGIN:VCARD[ \t]*[\r\n]/i, 'text/vcard'],
  [/^\s*BEGIN:VCALENDAR[ \t]*[\r\n]/i, 'text/calendar'],
  [/^WEBVTT(\s|$)/, 'text/vtt'],
  [/^\s*solid\b.*\s(facet\s+normal\s|endsolid\b)/is, 'model/stl'],
]

const RECORDS: [RegExp, string][] = [
  [/^\s*ISA([^A-Za-z\d ])\d\d\1.{0,10}\1\d\d\1/s, 'application/edi-x12'],
  [
    /^\s*(UNA.{6}\s*U[NI][BGH]|UNB[+\x1d][A-Z]{4}[:\x1f]\d|UNH\+[^+']{1,14}\+[A-Z]{6}:)/s,
    'application/edifact',
  ],
  [/^\s*(999\r?\n[^\n]*\n\s*)*0 *\r?\nSECTION *\r?\n *2 *\r?\n/, 'image/vnd.dxf'],
  [/^.{72}S[ 0]{6}1[\r\n]*.{72}[SG][ 0]{6}[12]/, 'model/iges'],
]

/** Text formats that a name or a declared type may choose, each with what the text must show for it. */
const CLAIMABLE: [RegExp, (text: string) => boolean][] = [
  [/^text\/|^application\/(.+\+)?(yaml|sql|toml)$/, () => true],
  // A second byte-order mark, or the "?" that a conversion has made of one, may come before the markup.
  [/^application\/(.+\+)?xml$/, (text) => /<|^\s*$/.test(text)],
  [
    /^application\/(.+\+)?(json|x-ndjson)$/,
    (text) => /[[{]|^[\s\x1e]*(["/\d-]|true|false|null|$)/.test(text),
  ],
  [/^application\/edifact$/, (text) => /U[NI][ABGH][^A-Za-z]/.test(text)],
  [/^application\/edi-x12$/, (text) => /(ISA|GS|ST)[^A-Za-z\d ]/.test(text)],
  [/^message\/rfc822$/, fitsMail],
]

/** Formats that the content decides, whatever the file is called. */
export function findDocumentType(text: string, claims: Claims): string | undefined {
  if (isDeclaredXml(text)) return 'application/xml'
  const isBarePostScript = /^%!\s/.test(text) && claims.includes('application/postscript')
  return isBarePostScript ? 'application/postscript' : DOCUMENTS.find(([start]) => start.test(text))?.[1]
}

/** Formats that are known by their first records. Control characters may separate those, or follow them. */
export function findRecordType(text: string, claims: Claims): string | undefined {
  return (
    RECORDS.find(([start]) => start.test(text))?.[1] ??
    findStepType(text, claims) ??
    findMailType(text) ??
    findBase64CmsType(text, claims) ??
    (isUndeclaredXml(text) ? 'application/xml' : undefined)
  )
}

export function findClaimedText(text: string, claims: Claims): string | undefined {
  return claims.find((type) => CLAIMABLE.find(([types]) => types.test(type))?.[1](text))
}

/** STEP models and IFC buildings share the syntax of ISO 10303-21, whose own type is application/p21. */
function findStepType(text: string, claims: Claims): string | undefined {
  if (!/^\s*ISO-10303-21\s*;\s*(HEADER|\/\*)/.test(text)) return undefined
  const claimed = choose(claims, /^(model|application)\/(x-)?(step|p21|ifc)$/)
  return claimed ?? (/FILE_SCHEMA\s*\(\s*\(\s*'IFC/i.test(text) ? 'application/p21' : 'model/step')
}
