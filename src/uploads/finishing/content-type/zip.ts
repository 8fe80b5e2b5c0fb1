import { askLibrary } from './binary.js'
import { findPackageType } from './office-package.js'
import { type Sample, unlessDamaged } from './sample.js'
import { readZipDirectory, readZipText, type ZipDirectory } from './zip-directory.js'

export const ZIP = 'application/zip'

/** What an entry named "mimetype" may call its archive. The sender wrote it, so no other type is believed. */
const SELF_NAMED =
  /^application\/(epub\+zip|vnd\.etsi\.asic-[es]\+zip|vnd\.oasis\.opendocument\.(base|database|(text|text-master|spreadsheet|presentation|graphics|chart|formula|image)(-template)?|text-web))$/

/** Archives that one entry gives away. The first that matches counts: an Android package has a Java manifest too. */
const MARKERS: [RegExp, string][] = [
  [/^ofd\.xml$/, 'application/ofd'],
  [/^meta-inf\/mozilla\.rsa$/, 'application/x-xpinstall'],
  [/^classes\d*\.dex$/, 'application/vnd.android.package-archive'],
  [/^meta-inf\/manifest\.mf$/, 'application/java-archive'],
]

export function isZip(head: Buffer): boolean {
  return head.toString('hex', 0, 4) === '504b0304'
}

export async function zipType(sample: Sample): Promise<string> {
  const directory = await unlessDamaged(readZipDirectory(sample))
  // file-type walks the entries from the start, which is all that a damaged archive allows.
  if (!directory) return (await askLibrary(sample)) ?? ZIP
  const names = [...directory.keys()]
  return (
    (await findOwnName(sample, directory)) ??
    (await findPackageType(sample, directory)) ??
    MARKERS.find(([marker]) => names.some((name) => marker.test(name)))?.[1] ??
    findUnnamedAsic(names) ??
    ZIP
  )
}

async function findOwnName(sample: Sample, directory: ZipDirectory): Promise<string | undefined> {
  const record = directory.get('mimetype')
  const type = record && (await unlessDamaged(readZipText(sample, record)))?.trim().toLowerCase()
  return type && SELF_NAMED.test(type) ? type : undefined
}

/** A signature container may leave out "mimetype". The simple kind signs one file, under a fixed name. */
function findUnnamedAsic(names: string[]): string | undefined {
  const proofs = names.filter((name) => /^meta-inf\/[^/]*(signature|timestamp)/.test(name))
  const isSigned = proofs.some(
    (name) => /\.(p7s|tst)$/.test(name) || (name.includes('signatures') && name.endsWith('.xml')),
  )
  if (!isSigned) return undefined
  const isSimple =
    names.filter((name) => !/^(meta-inf\/|mimetype$)/.test(name)).length === 1 &&
    proofs.every((name) => /\/(signature\.p7s|signatures\.xml|timestamp\.tst)$/.test(name))
  return `application/vnd.etsi.asic-${isSimple ? 's' : 'e'}+zip`
}
