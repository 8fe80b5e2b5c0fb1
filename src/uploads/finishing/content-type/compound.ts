import { type Claims, choose } from './claims.js'
import { topLevelNames } from './compound-directory.js'
import { type Sample, unlessDamaged } from './sample.js'

export const COMPOUND = 'application/x-cfb'

/** The stream that makes a compound file a document of each kind. Names compare in any case. */
const STREAMS: [RegExp, string][] = [
  [/^WordDocument$/i, 'application/msword'],
  [/^(Workbook|Book)$/i, 'application/vnd.ms-excel'],
  [/^(PowerPoint Document|PP40)$/i, 'application/vnd.ms-powerpoint'],
  [/^VisioDocument$/i, 'application/vnd.visio'],
  [/^__(substg1\.0_|properties_version1\.0|nameid_version1\.0)/i, 'application/vnd.ms-outlook'],
  [/^Dgn~H$/i, 'image/vnd.dgn'],
]

const OLD_OFFICE = /^application\/(msword|vnd\.ms-(excel|powerpoint|outlook|project)|vnd\.visio)$/
/** What Office can protect with a password or with rights management. The encryption hides which it is. */
const PROTECTED_OFFICE =
  /^application\/(msword|vnd\.visio|vnd\.ms-(excel|powerpoint)|vnd\.ms-(word|excel|powerpoint)\.[a-z.]+\.macroenabled\.12|vnd\.openxmlformats-officedocument\.(wordprocessing|spreadsheet|presentation)ml\.[a-z]+)$/

export function isCompound(head: Buffer): boolean {
  return head.toString('hex', 0, 8) === 'd0cf11e0a1b11ae1'
}

/** Old Office files, Outlook messages and protected new Office files share this container. */
export async function compoundType(sample: Sample, claims: Claims): Promise<string> {
  return (await unlessDamaged(byStreams(sample, claims))) ?? choose(claims, OLD_OFFICE) ?? COMPOUND
}

async function byStreams(sample: Sample, claims: Claims): Promise<string> {
  for await (const name of topLevelNames(sample)) {
    if (/^EncryptedPackage$/i.test(name)) return choose(claims, PROTECTED_OFFICE) ?? COMPOUND
    const type = STREAMS.find(([stream]) => stream.test(name))?.[1]
    if (type) return type
  }
  // Microsoft does not publish the streams of a Project file, so none can be asked for.
  return choose(claims, /^application\/vnd\.ms-project$/) ?? COMPOUND
}
