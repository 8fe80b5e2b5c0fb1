import { readdirSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { detectType } from '../../../src/uploads/finishing/content-type/detect-type.js'
import { bytes, MiB, pdf } from '../../support/files.js'
import { compound, DOCX, join, OFFICE, packageParts, sample, typeOf, XLSX, zip } from './build.js'

const MS = 'application/vnd.ms-'
const CFB = 'application/x-cfb'
const ZIP = 'application/zip'
const series = (count, name) => Array.from({ length: count }, (_, n) => name(n))

test.each([
  ['libreoffice.doc', 'application/msword'],
  ['libreoffice-protected.xls', `${MS}excel`],
  ['libreoffice.docm', `${MS}word.document.macroenabled.12`],
  ['libreoffice.xltx', `${OFFICE}.spreadsheetml.template`],
  ['libreoffice.ods', 'application/vnd.oasis.opendocument.spreadsheet'],
  ['libreoffice.rtf', 'application/rtf'],
  ['sheetjs.xlsb', `${MS}excel.sheet.binary.macroenabled.12`],
  ['sheetjs-biff2.xls', `${MS}excel`],
  ['info-zip-64.docx', DOCX],
  ['info-zip-piped.docx', DOCX],
  ['libgsf.msg', `${MS}outlook`],
  ['ghostscript.xps', `${MS}xpsdocument`],
  ['pillow-pages.tif', 'image/tiff'],
  ['libtiff-big.tif', 'image/tiff'],
  ['pillow.jpg', 'image/jpeg'],
  ['pillow.png', 'image/png'],
  ['openjpeg.jp2', 'image/jp2'],
  ['libheif.heic', 'image/heic'],
  ['djvulibre.djvu', 'image/vnd.djvu'],
  ['ezdxf-binary.dxf', 'image/vnd.dxf'],
  ['ezdxf-text.dxf', 'image/vnd.dxf'],
  ['openssl-der.p7m', 'application/pkcs7-mime'],
  ['openssl-ber.p7m', 'application/pkcs7-mime'],
  ['openssl-pem.p7m', 'application/pkcs7-mime'],
  ['openssl.p7s', 'application/pkcs7-signature'],
])('%s is %s, with its name, with none and with a wrong one', async (name, type) => {
  for (const filename of [name, null, 'a.ppt']) expect(await typeOf(sample(name), filename)).toBe(type)
})

describe('a compound file', () => {
  const filler = series(8, (n) => `Stream${n}`)

  test.each([
    ['slides', compound(['Current User', 'PowerPoint Document']), `${MS}powerpoint`],
    ['a diagram', compound(['VisioDocument']), 'application/vnd.visio'],
    ['an Excel 95 workbook', compound(['BOOK']), `${MS}excel`],
    ['a MicroStation V8 drawing', compound(['Dgn~S', 'Dgn~H']), 'image/vnd.dgn'],
    [
      'a workbook with a letter inside',
      compound(['MBD01', 'Workbook'], { inner: ['WordDocument'] }),
      `${MS}excel`,
    ],
    ['a workbook of 23 MB', compound([...filler, 'Workbook'], { stride: 15_000 }), `${MS}excel`],
    ['a workbook in large sectors', compound(['Workbook'], { sectorBytes: 4096, stride: 99 }), `${MS}excel`],
    ['an installer', compound(['\u4840\u3f7f\u4164', '\x05SummaryInformation']), CFB],
  ])('that is %s is known by its streams, although it is called a.doc', async (_, file, type) => {
    expect(await typeOf(file, 'a.doc', 'application/msword')).toBe(type)
  })

  test.each([
    ['a.xlsx', null, XLSX],
    ['a.DOCX', 'application/octet-stream', DOCX],
    ['a.xlsb', null, `${MS}excel.sheet.binary.macroenabled.12`],
    ['a.xls', null, `${MS}excel`],
    ['a', XLSX, XLSX],
    ['a.pdf', 'image/png', CFB],
    ['a.msg', null, CFB],
  ])('with a password, called %s and declared as %s, is %s', async (filename, declared, type) => {
    expect(await typeOf(sample('xlsx-populate-protected.xlsx'), filename, declared)).toBe(type)
  })

  test('is a Project plan by its name only if it is no other document', async () => {
    expect(await typeOf(compound(['Props14']), 'plan.mpp')).toBe(`${MS}project`)
    expect(await typeOf(compound(['Workbook']), 'plan.mpp')).toBe(`${MS}excel`)
  })

  test('is no new Office file unless it is encrypted', async () => {
    expect(await typeOf(compound(['Other']), 'a.xlsx')).toBe(CFB)
  })
})

describe('a zip', () => {
  test.each([
    [`${OFFICE}.presentationml.presentation.main+xml`, `${OFFICE}.presentationml.presentation`],
    [`${OFFICE}.presentationml.slideshow.main+xml`, `${OFFICE}.presentationml.slideshow`],
    [`${OFFICE}.wordprocessingml.template.main+xml`, `${OFFICE}.wordprocessingml.template`],
    [`${MS}word.template.macroEnabledTemplate.main+xml`, `${MS}word.template.macroenabled.12`],
    [`${MS}excel.sheet.macroEnabled.main+xml`, `${MS}excel.sheet.macroenabled.12`],
    [`${MS}excel.addin.macroEnabled.main+xml`, `${MS}excel.addin.macroenabled.12`],
    [`${MS}powerpoint.template.macroEnabled.main+xml`, `${MS}powerpoint.template.macroenabled.12`],
    [`${MS}visio.drawing.main+xml`, 'application/vnd.visio'],
    [`${MS}visio.drawing.macroEnabled.main+xml`, `${MS}visio.drawing.macroenabled.12`],
    [`${MS}visio.template.main+xml`, `${MS}visio.template`],
    [`${MS}package.3dmanufacturing-3dmodel+xml`, 'model/3mf'],
    ['text/html', ZIP],
  ])('whose main part is %s is %s', async (mainType, type) => {
    expect(await typeOf(zip(packageParts(mainType)))).toBe(type)
  })

  const workbook = packageParts(`${XLSX}.main+xml`, 'xl/workbook.xml')
  const withTypes = (types) => zip({ ...workbook, '[Content_Types].xml': types })
  const many = Object.fromEntries(series(20_000, (n) => [`xl/media/${'image'.repeat(12)}${n}.png`, '']))
  const macros = `<Override PartName='/xl/workbook.xml' ContentType='${MS}excel.sheet.macroEnabled.main+xml'/>`
  const asic = (kind) => `application/vnd.etsi.asic-${kind}+zip`

  test.each([
    ['its types after 20,000 entries', zip({ ...many, ...workbook }), XLSX],
    ['its types before 20,000 entries', zip({ ...workbook, ...many }), XLSX],
    ['a comment that looks like its end', zip(workbook, `PK\x05\x06${'x'.repeat(60_000)}`), XLSX],
    ['padding after its end', join(zip(workbook), Buffer.alloc(999)), XLSX],
    ['types that cannot be read', withTypes('?'), XLSX],
    [
      'types in UTF-16',
      withTypes(Buffer.from(`\ufeff${macros}`, 'utf16le')),
      `${MS}excel.sheet.macroenabled.12`,
    ],
    [
      'a harmless type listed before the true one',
      withTypes(`<Override PartName="/x.xml" ContentType="${XLSX}.main+xml"/>${macros}`),
      `${MS}excel.sheet.macroenabled.12`,
    ],
    [
      'macros and no readable types',
      zip({ ...workbook, '[Content_Types].xml': '', 'xl/vbaProject.bin': '' }),
      ZIP,
    ],
    ['a workbook stored in it', zip({ 'a.xlsx': zip(workbook) }), ZIP],
    ['an unpacked workbook in a folder', zip({ 'a/[Content_Types].xml': '', 'a/xl/workbook.xml': '' }), ZIP],
    ['a PDF stored in it', zip({ 'a.pdf': pdf(99) }), ZIP],
    ['a "mimetype" that says PDF', zip({ mimetype: 'application/pdf' }), ZIP],
    ['the mimetype of ASiC-E', zip({ mimetype: asic('e'), 'META-INF/MANIFEST.MF': '' }), asic('e')],
    ['the mimetype of ASiC-S, last', zip({ 'a.pdf': pdf(99), mimetype: asic('s') }), asic('s')],
    ['one signed file', zip({ 'a.xml': '', 'META-INF/signature.p7s': '' }), asic('s')],
    ['two signed files', zip({ a: '', b: '', 'META-INF/signatures0.xml': '' }), asic('e')],
    [
      'very long names',
      zip(Object.fromEntries(series(30, (n) => [`META-INF/${'signatures'.repeat(6000)}${n}`, '']))),
      ZIP,
    ],
    ['an OFD invoice', zip({ 'Doc_0/Document.xml': '', 'OFD.xml': '' }), 'application/ofd'],
    ['a Java manifest', zip({ 'META-INF/MANIFEST.MF': '' }), 'application/java-archive'],
    [
      'OpenXPS in pieces',
      zip({
        '[Content_Types].xml/[0].piece': '<Types>',
        '_rels/.rels/[0].piece':
          '<Relationship Type="http://schemas.openxps.org/oxps/v1.0/fixedrepresentation"/>',
        'FixedDocumentSequence.fdseq/[0].piece': '',
      }),
      'application/oxps',
    ],
  ])('with %s is known, although it is called a.docx', async (_, file, type) => {
    expect(await typeOf(file, 'a.docx', DOCX)).toBe(type)
  })
})

describe('reads', () => {
  async function boundedTypeOf(file) {
    const reads = []
    const type = await typeOf(file, null, null, reads)
    expect(reads.length).toBeLessThanOrEqual(32)
    expect(reads.reduce((sum, length) => sum + length, 0)).toBeLessThanOrEqual(6 * MiB)
    return type
  }
  const changed = (file, offset, value) => {
    file.writeUInt32LE(value, offset < 0 ? file.length + offset : offset)
    return file
  }
  const streams = (count) => series(count, (n) => `Stream${n}`)
  const large = () => zip(Object.fromEntries(series(100, (n) => [`${n}`, bytes(100_000)])))

  test.each([
    ['a directory scattered over 100 places', () => compound(streams(400), { stride: 200 }), CFB],
    ['a directory of 5,000 streams', () => compound(streams(5000)), CFB],
    ['a stream that is its own sibling', () => changed(compound(['a']), 1024 + 128 + 72, 1), CFB],
    ['a looping chain', () => changed(changed(compound(['a']), 1536 + 4, 1), 1024 + 76, 0xfffffff0), CFB],
    ['types that unpack to 30 MiB', () => zip({ '[Content_Types].xml': ' '.repeat(30 * MiB) }), ZIP],
    ['a directory that claims 4 GiB', () => changed(large(), -10, 0xfffffff0), ZIP],
    ['an archive with no end', () => large().subarray(0, -30), ZIP],
    ['a comment with no end', () => join('<!--', Buffer.alloc(8 * MiB, '-x')), 'text/html'],
    ['a DOCTYPE with no end', () => join('<!DOCTYPE ', Buffer.alloc(2 * MiB, 'a')), 'text/html'],
  ])('stay bounded on %s', async (_, build, type) => {
    expect(await boundedTypeOf(build())).toBe(type)
  })

  test('give a type for any damage to a real file', async () => {
    const names = readdirSync(new URL('samples', import.meta.url)).filter((name) => !name.startsWith('.'))
    const damage = fc.array(fc.tuple(fc.integer({ min: -600, max: 1600 }), fc.constantFrom(0, 1, 0x80, 0xff)))
    const property = fc.asyncProperty(
      fc.constantFrom(...names),
      damage,
      fc.nat(40),
      async (name, changes, cut) => {
        const file = sample(name)
        for (const [offset, value] of changes) file[offset < 0 ? file.length + offset : offset] = value
        expect(await boundedTypeOf(file.subarray(0, cut % 2 ? cut : undefined))).toMatch(/^\w+\/[\w.+-]+$/)
      },
    )
    await fc.assert(property, { seed: 10, numRuns: 500 })
  })

  test('that fail in the store fail the detection, so that it is tried again', async () => {
    const file = sample('libreoffice.doc')
    const store = { name: 'disk', readBytes: () => Promise.reject(new Error('The disk is gone.')) }
    const upload = { store: 'disk', committed: file.length, filename: 'a.xls', declared_type: null }
    await expect(detectType(store, upload, file.subarray(0, 512))).rejects.toThrow('The disk is gone.')
  })
})
