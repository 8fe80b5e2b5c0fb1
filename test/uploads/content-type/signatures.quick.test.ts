import { describe, expect, test } from 'vitest'
import { bytes, pdf } from '../../support/files.js'
import { join, sample, typeOf } from './build.js'

const BINARY = 'application/octet-stream'
const utf16 = (text) => Buffer.from(text, 'utf16le')
const hex = (text) => Buffer.from(text, 'hex')

describe('a PDF', () => {
  const plain = '%PDF-1.4\n1 0 obj\n<<>>\nendobj\ntrailer\n<<>>\nstartxref\n9\n%%EOF\n'

  test.each([
    ['CRLF', '\r\n'],
    ['128 NULs', Buffer.alloc(128)],
    ['a byte-order mark', '\xef\xbb\xbf'],
    ['a UTF-16 byte-order mark', '\xff\xfe'],
    ['HTTP headers', 'HTTP/1.1 200 OK\r\nContent-Type: application/pdf\r\n\r\n'],
    ['a printer job header', '\x1b%-12345X@PJL ENTER LANGUAGE=PDF\n'],
    ['a PHP warning', '<br />\n<b>Warning</b>: Undefined variable in <b>a.php</b><br />\n'],
    ["a framework's error box", '<div style="border:1px"><h4>A PHP Error was encountered</h4></div>'],
    ['a serialized Java array header', hex('aced0005757200025b42acf317f8060854e0020000787000001000')],
    ['1,000 bytes of noise', bytes(1000)],
  ])('is known after %s', async (_, junk) => {
    for (const file of [pdf(9000), plain]) expect(await typeOf(join(junk, file))).toBe('application/pdf')
  })

  test("is known after CRLF with the scanner's name in its header", async () => {
    expect(await typeOf(join('\r\n%PDF-1.4 Sharp Scanned ImagePDF\n', bytes(999)))).toBe('application/pdf')
  })

  test.each([
    ['a note that mentions the header', 'Files start with\n%PDF-1.7\nand end with %%EOF\n', 'text/plain'],
    ['a note that starts with the word', '%PDF is the signature.\n', 'text/plain'],
    ['a note that starts with a blank line', '\n%PDF-1.7 is the header.\n', 'text/plain'],
    ['a report that quotes a whole one', `It fails on:\n${plain}Please help.\n`, 'text/plain'],
    ['a page with one behind it', join('<html><script>a()</script>', pdf(999)), 'text/html'],
    ['a script with one behind it', join('x<script>a()</script>', pdf(999)), BINARY],
    ['a form that holds one', join('--b\r\nContent-Disposition: form-data\r\n\r\n', pdf(999)), BINARY],
    ['one that starts later than readers look', join(bytes(2000), pdf(999)), BINARY],
  ])('is not %s', async (_, file, type) => {
    expect(await typeOf(file, 'a.pdf', 'application/pdf')).toBe(type)
  })
})

describe('a table', () => {
  const starts = [
    'BM',
    'MZ',
    'ID3',
    'solid ',
    'BEGIN:',
    'BEGIN:VCARD',
    '%!',
    '%PDF',
    'GIF',
    'AC1015',
    'FORM',
    'ISA',
  ]
  test.each([...starts, 'From ', 'UNB', 'MII', 'PAR1', 'Version 9.5 JT', '070707', 'Tax free', '0'])(
    'that starts with "%s" is CSV',
    async (start) => {
      const table = `${start};Name\r\n1;Köln\r\n`
      for (const file of [table, `\xef\xbb\xbf${table}`, utf16(table), `${table}\x1a`])
        expect(await typeOf(file, 'a.csv', 'application/vnd.ms-excel')).toBe('text/csv')
    },
  )

  const japanese = '番号,名前\r\n1,請求書🧾\r\n'.repeat(400)
  const utf32 = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer)
  test.each([
    ['UTF-16LE with a mark', utf16(`\ufeff${japanese}`)],
    ['UTF-16BE with a mark', utf16(`\ufeff${japanese}`).swap16()],
    ['UTF-16LE with no mark', utf16(japanese)],
    ['UTF-16BE with no mark', utf16(japanese).swap16()],
    ['Russian UTF-16 with no mark', utf16('Номер;Имя\n1;Счёт\n')],
    ['UTF-16 with no mark and a bullet from Word', utf16('id;note\r\n1;\uf0b7 call back\r\n')],
    ['UTF-16 that ends in a NUL', utf16('\ufeffa;b;c\0')],
    ['one line that is filled with NULs', join('a;b;c', Buffer.alloc(250))],
    ['UTF-32 with a mark', utf32(`\ufeff${japanese}`)],
    ['UTF-32BE with no mark', utf32(japanese).swap32()],
    ['Windows-1252', '\x80;Gr\xf6\xdfe\r\n'],
    ['Shift-JIS', hex('94d48d862c96bc914f0d0a312c90bf8b818f910d0a')],
    ['EBCDIC', hex('d5995ed581948515f15ed4d09393859915')],
    ['ASCII with unit and record separators', 'a\x1fb\x1e1\x1f2\x1e'],
    ['a block that is filled with NULs', join('a;b\r\n', Buffer.alloc(250))],
  ])('in %s is text', async (_, file) => {
    expect([await typeOf(file, 'a.csv'), await typeOf(file)]).toEqual(['text/csv', 'text/plain'])
  })

  test.each([
    'BMW;Name\n1;a\0b\n',
    'id\x01name\n1\x01a\n2\x01b\n',
    '1;\0;a\r\n2;\0;\0\r\n',
    '<b>Sum</b>;1\n',
  ])('%j is CSV if it is called so', async (file) => {
    expect(await typeOf(file, 'a.csv')).toBe('text/csv')
  })

  test('that is long and starts with "<" is CSV', async () => {
    expect(await typeOf(`<5 kg;price\n${'1;2\n'.repeat(300_000)}`, 'a.csv')).toBe('text/csv')
  })

  test('is never noise, zeros or a program', async () => {
    for (let seed = 0; seed < 300; seed++)
      expect(await typeOf(bytes(200 + seed, seed), 'a.csv')).not.toMatch(/^text/)
    expect(await typeOf(Buffer.alloc(9000), 'a.csv')).toBe(BINARY)
    expect(await typeOf(join('MZ\x90\0', Buffer.alloc(200)), 'a.csv')).toBe('application/x-msdownload')
  })
})

const X12 =
  'ISA*00*          *00*          *ZZ*SENDER         *ZZ*RECEIVER       *260101*1200*U*00401*1*0*P*>~GS*IN~'
const UBL = '<Invoice xmlns="urn:oasis:names:specification:ubl:schema:xsd:Invoice-2"/>'
const MAIL = 'From: a@example.com\r\nMIME-Version: 1.0\r\nContent-Transfer-Encoding: 8bit\r\n\r\n'
const step = (schema) => `ISO-10303-21;\nHEADER;\nFILE_SCHEMA(('${schema}'));\nENDSEC;\n`

test.each([
  ['X12', X12, 'application/edi-x12'],
  ['X12 with control characters', X12.replaceAll('*', '\x07').replaceAll('~', '\x15'), 'application/edi-x12'],
  ['X12 in UTF-16', utf16(X12), 'application/edi-x12'],
  ['EDIFACT', "UNA:+.? '\r\nUNB+UNOC:3+M\xfcller+B'", 'application/edifact'],
  ['EDIFACT with control characters', 'UNB\x1dUNOB\x1f1\x1dA\x1dB\x1c', 'application/edifact'],
  ['EDIFACT in EBCDIC', hex('e4d5c24ee4d5d6c17af24ec14ec27d'), 'application/edifact'],
  ['a flat IDoc', `${'EDI_DC40  1000000000000012345'.padEnd(524)}\r\nE2EDK01005\r\n`, 'text/plain'],
  ['UBL with no declaration', `<!-- XRechnung -->\n${UBL}`, 'application/xml'],
  ['UBL after a blank line', `\r\n<?xml version="1.0"?>${UBL}`, 'application/xml'],
  ['UBL in UTF-16 with no mark', utf16(`<?xml version="1.0"?>${UBL}`).swap16(), 'application/xml'],
  ['XML in EBCDIC', hex('4c6fa7949340a58599a28996957e7ff14bf07f6f6e4c81616e'), 'application/xml'],
  ['FatturaPA', '<?xml version="1.0" encoding="windows-1252"?><p:FatturaElettronica>\x80', 'application/xml'],
  ['a signed invoice in bare base64', sample('openssl-der.p7m').toString('base64'), 'application/pkcs7-mime'],
  ['mail with a binary body', join(MAIL, 'Gr\xfc\xdfe', bytes(999)), 'message/rfc822'],
  ['mail with a PDF in it', join(MAIL, pdf(999)), 'message/rfc822'],
  ['mail with long headers', `${'Received: from a\r\n\tby b\r\n'.repeat(400)}${MAIL}`, 'message/rfc822'],
  ['a memo', 'From: Sales\nTo: All\nDate: Monday\nSubject: Lunch\n\nAt noon.', 'text/plain'],
  ['a delivery note', 'Received: from ACME on Monday\nQuantity: 5\n', 'text/plain'],
  ['a log', 'Message-ID: 4711\nStatus: failed\n', 'text/plain'],
  ['mail with a folded id', 'Subject: Hi\r\nMessage-ID:\r\n <1@example.com>\r\n\r\n', 'message/rfc822'],
  ['mail with a date', 'From: a@example.com\nDate: Thu, 1 Jan 2026 10:00:00 +0000\n\n', 'message/rfc822'],
  ['a mailbox', `From a@example.com Thu Jan  1 12:00:00 2026\n${MAIL}`, 'application/mbox'],
  ['winmail.dat', join(hex('789f3e220100'), bytes(99)), 'application/vnd.ms-tnef'],
  ['DWG', join('AC1032', Buffer.alloc(99)), 'image/vnd.dwg'],
  ['DXF with a comment', '999\r\nmade here\r\n  0\r\nSECTION\r\n  2\r\nHEADER\r\n', 'image/vnd.dxf'],
  ['DWF', join('(DWF V06.00)PK\x03\x04', bytes(99)), 'model/vnd.dwf'],
  ['STEP', step('AUTOMOTIVE_DESIGN'), 'model/step'],
  ['IFC', step('IFC4'), 'application/p21'],
  ['IGES', `${''.padEnd(72)}S      1\n${'1H,,1H;,'.padEnd(72)}G      1\n`, 'model/iges'],
  ['STL in text', 'solid\n facet normal 0 0 1\n', 'model/stl'],
  ['STL on one line', 'solid door facet normal 0 0 1 outer loop', 'model/stl'],
  ['STL with a colour', 'solid door\n color 1 0 0\n facet normal 0 0 1\n', 'model/stl'],
  ['binary STL', join('BMW door'.padEnd(80), '\x02\0\0\0', bytes(100)), 'model/stl'],
  ['binary STL that starts as text does', join('solid a'.padEnd(80), '\x01\0\0\0', bytes(50)), 'model/stl'],
  ['JT', join('Version 10.5 JT'.padEnd(80), Buffer.alloc(25)), 'model/jt'],
  ['MicroStation V7', join(hex('0809fe02'), Buffer.alloc(99)), 'image/vnd.dgn'],
  ['a TIFF with 28 tags', join(hex('49492a00080000001c00fe00'), Buffer.alloc(400)), 'image/tiff'],
  ['a TIFF that is cut short', join(hex('49492a0000001000'), bytes(99)), 'image/tiff'],
  ['PostScript', '%!PS-Adobe-3.0\n', 'application/postscript'],
  ['a contact', 'BEGIN:VCARD\r\nVERSION:4.0\r\n', 'text/vcard'],
])('%s is known by its content alone', async (_, file, type) => {
  expect([await typeOf(file), await typeOf(file, 'a.txt', 'application/pdf')]).toEqual([type, type])
})

test.each([
  ['Dear Sir', 'a.xml', null, 'text/plain'],
  ['Dear Sir', 'a.json', null, 'text/plain'],
  ['Dear Sir', 'a.eml', 'application/edifact', 'text/plain'],
  ['Dear Sir', 'a.stp', 'application/pkcs7-mime', 'text/plain'],
  ['Subject: Lunch\n\nAt noon.', 'a.eml', null, 'message/rfc822'],
  [X12, 'a.edi', 'application/edifact', 'application/edi-x12'],
  [`$$ADD ID=1\n${X12}`, 'a.edi', 'application/edi-x12', 'application/edi-x12'],
  [X12, 'a.edi', 'text/x-edi', 'text/x-edi'],
  [step('IFC4'), 'a.ifc', 'application/x-step', 'application/x-step'],
  ['?<?xml version="1.0"?><a/>', 'a.xml', null, 'application/xml'],
  ['<Order/>\0\0\0\0', 'a.xml', null, 'application/xml'],
  ['\xef\xbb\xbf\xef\xbb\xbf{"a":1}', 'a.json', null, 'application/json'],
  ['<p>Call the customer</p>', 'note.txt', null, 'text/plain'],
  ['<table><tr><td>1', 'export.xls', null, 'text/html'],
  ['<table><row/></table>', 'a.xml', null, 'application/xml'],
  ['<p align="center">Affix</p>', 'a.md', null, 'text/markdown'],
])('%j called %s and declared as %s is %s', async (file, filename, declared, type) => {
  expect(await typeOf(file, filename, declared)).toBe(type)
})

test.each([
  ['a page with a control character', '<html>\x01<script>a()</script>', 'text/html'],
  ['a page in UTF-16 with no mark', utf16('<!DOCTYPE html><p>'), 'text/html'],
  ['a page after many blank lines', `${'\n'.repeat(9000)}<script>a()</script>`, 'text/html'],
  ['a page after an empty comment', '<!--><script>a()</script>-->', 'text/html'],
  ['a piece of a page', '<img src=x onerror=a()>', 'text/html'],
  [
    'XHTML with a prefix',
    '<?xml version="1.0"?><h:div xmlns:h="http://www.w3.org/1999/xhtml"/>',
    'text/html',
  ],
  ['SVG with no space', '<svg/onload=a()>', 'image/svg+xml'],
  ['SVG with a prefix', '<s:svg xmlns:s="http://www.w3.org/2000/svg"/>', 'image/svg+xml'],
  ['SVG after a long comment', `<?xml version="1.0"?><!--${'x'.repeat(99_000)}--><svg>`, 'image/svg+xml'],
  ['SVG after an instruction', '<?xml version="1.0"?><?a b>c?><svg>', 'image/svg+xml'],
  [
    'SVG after declarations',
    '<!DOCTYPE a SYSTEM ">" [<!ENTITY b "]><c>"><!-- \' -->]><svg>',
    'image/svg+xml',
  ],
])('%s does not pass as a table', async (_, file, type) => {
  expect(await typeOf(file, 'a.csv', 'text/csv')).toBe(type)
})
