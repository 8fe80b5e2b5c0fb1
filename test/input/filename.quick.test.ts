import { expect, test } from 'vitest'
import { parseDisposition } from '../../src/input/disposition.js'
import { decodeNameBytes, readFilename } from '../../src/input/filename.js'
import { asHeader, encodedWord as word } from '../support/forms.js'

test.each([
  ['INV/2026/00042.pdf', 'INV_2026_00042.pdf'],
  ['Rechnung 03/2026.pdf', 'Rechnung 03_2026.pdf'],
  ['A\\B.pdf', 'A_B.pdf'],
  ['C:\\scans\\a.pdf', 'a.pdf'],
  ['\\\\server\\share\\a.pdf', 'a.pdf'],
  ['/home/a/b.pdf', 'b.pdf'],
  ['file:///C:/scans/a.pdf', 'a.pdf'],
  ['../a', 'a'],
  ['scans/../../a', 'a'],
  ['..', null],
  ['Ma\u0308rz.pdf ', 'März.pdf'],
  ['a\u202efdp.exe', 'afdp.exe'],
  [word('請求.pdf'), '請求.pdf'],
  [
    `${word(Buffer.from('請求.pdf').subarray(0, 4))} ${word(Buffer.from('請求.pdf').subarray(4))}`,
    '請求.pdf',
  ],
  ['=?ISO-8859-1?Q?M=FCller_AG?=.pdf', 'Müller AG.pdf'],
  ['=?ISO-2022-JP?B?GyRCQEE1YRsoQg==?=.pdf', '請求.pdf'],
  ["UTF-8''%E8%AB%8B%E6%B1%82.pdf", '請求.pdf'],
])('%j becomes %j, and is kept as sent', (sent, filename) => {
  expect(readFilename(sent)).toEqual({ filename, sentFilename: sent })
})

test.each(['100%25 My%20File.pdf', 'a+b.pdf', 'Re: offer?.pdf', '..a', "O'Brien's.pdf"])(
  '%j stays as it is',
  (name) => {
    expect(readFilename(name)).toEqual({ filename: name, sentFilename: null })
  },
)

test.each([
  ['filename="Pipe 3" drawing.pdf"', 'Pipe 3" drawing.pdf'],
  ['filename="Pipe 3\\" drawing.pdf"', 'Pipe 3" drawing.pdf'],
  ['filename="Pipe 3"; rev B.pdf"', 'Pipe 3"; rev B.pdf'],
  ['filename="a"; b=c.pdf"', 'a"; b=c.pdf'],
  ['filename=""Offer".pdf"; size=12', '"Offer".pdf'],
  ['filename="a; name=b.pdf"', 'a; name=b.pdf'],
  ['filename=Invoice 42; final, signed.pdf', 'Invoice 42; final, signed.pdf'],
  [asHeader('filename=voilà'), 'voilà'],
  ['filename=a.pdf;charset=UTF-8', 'a.pdf'],
  ['filename=a.pdf;modification-date="Sun, 1 Mar 2026"', 'a.pdf'],
  ['filename="a.pdf"; binary', 'a.pdf'],
  ['filename="a.pdf",', 'a.pdf'],
  ['filename="a%22b.pdf"', 'a%22b.pdf'],
  ['filename=a;b=c.pdf', 'a;b=c.pdf'],
  ['filename=a.pdf; size=12; creation-date="Sun, 1 Mar 2026"', 'a.pdf'],
  ['filename="C:\\scans\\new.pdf"', 'C:\\scans\\new.pdf'],
  ['filename*=UTF-8\'\'%E8%AB%8B%E6%B1%82.pdf; filename="__.pdf"', '請求.pdf'],
  ['filename="__.pdf"; filename*="utf-8\'ja\'%E8%AB%8B%E6%B1%82.pdf"', '請求.pdf'],
  ["filename*=iso-8859-1''M%FCller.pdf", 'Müller.pdf'],
  ['filename*0*=UTF-8\'\'%E8%AB; filename*1*=%8B; filename*2=" 5%.pdf"', '請 5%.pdf'],
  ['filename="M\xfcller \x96 5 \x80.pdf"', 'Müller – 5 €.pdf'],
])('Content-Disposition with %s names %j', (parameters, filename) => {
  expect(parseDisposition(`attachment; ${parameters}`, decodeNameBytes).filename).toBe(filename)
})

test.each([
  ['filename="a.pdf', /quote that is not closed/],
  ['filename="Pipe 3" drawing.pdf', /text after it/],
  ['filename="a.pdf"; Content-Transfer-Encoding: base64', /text after it/],
  ['filename="a.pdf"; filename="b.exe"', /twice/],
  ['filename*0="a"; filename*2="c"', /lacks filename\*1/],
  ["filename*=UTF-8''M%FCller.pdf", /cannot be decoded/],
  ['filename="\xd1\xf7\xe5\xf2.pdf"', /not UTF-8/],
  ['filename="\x90\xbf\x8b\x81.pdf"', /not UTF-8/],
])('Content-Disposition with %s is refused with the cause', (parameters, cause) => {
  expect(() => parseDisposition(`attachment; ${parameters}`, decodeNameBytes)).toThrow(cause)
})

test('Content-Disposition with thousands of blanks is read to its end', () => {
  const blanks = ' '.repeat(8000)
  expect(parseDisposition(`attachment; filename=a; k=${blanks}x"`, String).filename).toBe(`a; k=${blanks}x"`)
})
