import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { findWrapperRefusal } from '../../src/input/wrappers.js'
import { bytes, pdf } from '../support/files.js'
import { FILE_HEAD, handForm, joined } from '../support/forms.js'

const PDF = pdf(6000)
const BASE64 = PDF.toString('base64')

test.each([
  ['base64 text', BASE64],
  ['base64 text', `"${BASE64.replaceAll('/', '\\/')}"`],
  ['base64 text', Buffer.from(`\ufeff${BASE64}`, 'utf16le')],
  ['base64 text', bytes(300).toString('base64')],
  ['a data: URL', `data:application/pdf;base64,${BASE64}`],
  ['hexadecimal text', PDF.toString('hex').toUpperCase()],
  ['a list of its bytes', JSON.stringify(PDF)],
  ['a list of its bytes', [...PDF].join(' ')],
  ['a list of its bytes', JSON.stringify(new Uint8Array(PDF))],
  ['base64 inside JSON', JSON.stringify({ name: 'a.pdf', contentBytes: BASE64 })],
  ['base64 inside JSON', `<?xml version="1.0"?><soap:Envelope><soap:Body><file>${BASE64}`],
  ['base64 inside JSON', `file=${encodeURIComponent(BASE64)}`],
  ['percent-encoded', `file=${encodeURIComponent(PDF.toString('latin1'))}`],
  ['an escaped string', JSON.stringify(PDF.toString('latin1'))],
  ['a MIME message', joined('Content-Type: application/pdf\r\n\r\n', PDF)],
  ['a multipart form', handForm([[FILE_HEAD, PDF]], '\n').body],
  ['gzip data', gzipSync(PDF)],
  ['chunked coding', joined('1770;chunk-signature=ab\r\n', PDF)],
  ['conversion to text', String(PDF)],
  ['variable type', 'System.Byte[]'],
  ['variable type', '[object Blob]'],
])('a PDF that is %s is known by its first bytes (%#)', (wrapper, body) => {
  const head = Buffer.from(body).subarray(0, 4608)
  expect(findWrapperRefusal(head, 'invoice.pdf', null)?.message).toContain(wrapper)
  expect(findWrapperRefusal(head, null, 'application/pdf')?.message).toContain(wrapper)
  expect(findWrapperRefusal(head, 'invoice.txt', null)).toBeNull()
})

test('XML and CSV in base64 are known too, and no random file is taken for a wrapper', () => {
  const refusal = (text: string, name: string) =>
    findWrapperRefusal(Buffer.from(btoa(text)), name, null)?.code
  expect(refusal('<?xml version="1.0"?><Invoice/>', 'a.xml')).toBe('file_wrapped')
  expect(refusal('id;name\r\n1;Meier\r\n', 'a.csv')).toBe('file_wrapped')
  const heads = Array.from({ length: 2000 }, (_, seed) => (seed % 2 ? bytes : pdf)(9 + seed, seed))
  expect(heads.filter((head) => findWrapperRefusal(head, 'a.pdf', null))).toEqual([])
})
