import { type Sample, unlessDamaged } from './sample.js'
import { readZipText, type ZipDirectory } from './zip-directory.js'

const OFFICE = 'application/vnd.openxmlformats-officedocument'
const XPS = 'application/vnd.ms-xpsdocument'

/** From the type of a package's main part to the type of the file. The first that matches counts. */
const MAIN_PARTS: [RegExp, string][] = [
  [
    /^(application\/vnd\.openxmlformats-officedocument\.(wordprocessingml\.(document|template)|spreadsheetml\.(sheet|template)|presentationml\.(presentation|slideshow|template)))\.main\+xml$/,
    '$1',
  ],
  [
    /^(application\/vnd\.ms-(word|excel|powerpoint|visio)\.(document|sheet|sheet\.binary|presentation|slideshow|drawing|stencil|template|addin))\.macroenabled(template)?\.main(\+xml)?$/,
    '$1.macroenabled.12',
  ],
  [/^application\/vnd\.ms-visio\.drawing\.main\+xml$/, 'application/vnd.visio'],
  [/^(application\/vnd\.ms-visio\.(stencil|template))\.main\+xml$/, '$1'],
  [/^application\/vnd\.ms-package\.xps-fixeddocumentsequence\+xml$/, XPS],
  [/^application\/vnd\.ms-package\.3dmanufacturing-3dmodel\+xml$/, 'model/3mf'],
]

/** Parts whose names tell the type when the package's list of types cannot. They are not used if it has macros. */
const USUAL_PARTS: [RegExp, string][] = [
  [/^word\/document\d*\.xml$/, `${OFFICE}.wordprocessingml.document`],
  [/^xl\/workbook\.xml$/, `${OFFICE}.spreadsheetml.sheet`],
  [/^ppt\/presentation\.xml$/, `${OFFICE}.presentationml.presentation`],
  [/^3d\/[^/]+\.model$/, 'model/3mf'],
  [/\.fdseq(\/|$)/, XPS],
]

const quotedValue = (name: string): RegExp => new RegExp(`\\s${name}\\s*=\\s*["']([^"']*)`)
const ATTRIBUTES = {
  contenttype: quotedValue('contenttype'),
  extension: quotedValue('extension'),
  partname: quotedValue('partname'),
  target: quotedValue('target'),
  type: quotedValue('type'),
}

/** Word, Excel, PowerPoint, Visio, XPS and 3MF all follow the Open Packaging Conventions (ECMA-376, part 2). */
export async function findPackageType(sample: Sample, directory: ZipDirectory): Promise<string | undefined> {
  // A printer driver writes each part in pieces.
  const recordOf = (name: string): Buffer | undefined =>
    directory.get(name) ?? directory.get(`${name}/[0].piece`) ?? directory.get(`${name}/[0].last.piece`)
  const read = async (record: Buffer | undefined): Promise<string> =>
    (record && (await unlessDamaged(readZipText(sample, record))))?.toLowerCase() ?? ''
  const typesRecord = recordOf('[content_types].xml')
  if (!typesRecord) return undefined
  const relationships = await read(recordOf('_rels/.rels'))
  const type = byMainPart(await read(typesRecord), relationships) ?? byUsualPart(directory)
  return type === XPS && relationships.includes('schemas.openxps.org') ? 'application/oxps' : type
}

function byMainPart(types: string, relationships: string): string | undefined {
  const start = elements(relationships, 'relationship').find((element) =>
    /\/(officedocument|document|fixedrepresentation|3dmodel)$/.test(attribute(element, 'type')),
  )
  const path = attribute(start ?? '', 'target').replace(/^(\.?\/)?/, '/')
  const [overrides, defaults] = [elements(types, 'override'), elements(types, 'default')]
  const main =
    overrides.find((element) => attribute(element, 'partname') === path) ??
    defaults.find((element) => path.endsWith(`.${attribute(element, 'extension')}`))
  // Writers list types that the package does not use, so the others count only if the main part's is unknown.
  for (const element of [main ?? '', ...overrides, ...defaults]) {
    const partType = attribute(element, 'contenttype')
    const rule = MAIN_PARTS.find(([pattern]) => pattern.test(partType))
    if (rule) return partType.replace(...rule)
  }
  return undefined
}

function byUsualPart(directory: ZipDirectory): string | undefined {
  const names = [...directory.keys()]
  if (names.some((name) => name.endsWith('vbaproject.bin'))) return undefined
  return USUAL_PARTS.find(([part]) => names.some((name) => part.test(name)))?.[1]
}

function elements(xml: string, name: string): string[] {
  return xml.match(new RegExp(`<(\\w+:)?${name}\\s[^<>]*`, 'g')) ?? []
}

function attribute(element: string, name: keyof typeof ATTRIBUTES): string {
  return ATTRIBUTES[name].exec(element)?.[1] ?? ''
}
