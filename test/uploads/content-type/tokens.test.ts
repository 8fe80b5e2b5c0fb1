import { expect, test } from 'vitest'
import { startAffix } from '../../support/affix.js'
import { bytes, pdf } from '../../support/files.js'
import { client, outcome, succeeded } from '../../support/http.js'
import { stores } from '../../support/parts.js'
import { join, packageParts, sample, XLSX, zip } from './build.js'

const servers = new Map()
for (const store of stores) servers.set(store, await startAffix({ store }))
const admin = client(servers.get('disk'))

/** Attaches a file with a token that allows one type. */
async function attach(allowed: string, body: Buffer, filename: string, api = admin) {
  const grant = { subject: 'clerk', entities: ['invoice/1'], actions: ['upload'], contentTypes: [allowed] }
  const { token } = succeeded(await api.post('/v1/tokens', grant)).body
  return client(api, token).call('POST', `/v1/entities/invoice/1/attachments?filename=${filename}`, { body })
}

function workbook(sheets: number, size: number) {
  const entries = Array.from({ length: sheets }, (_, n) => [
    `xl/worksheets/sheet${n}.xml`,
    bytes(size / sheets, n),
  ])
  return zip({ ...Object.fromEntries(entries), ...packageParts(`${XLSX}.main+xml`, 'xl/workbook.xml') })
}

test.each([
  ['a PDF after CRLF', join('\r\n', pdf(9000)), 'application/pdf'],
  ['a PDF after 128 NULs', join(Buffer.alloc(128), pdf(9000)), 'application/pdf'],
  ['a streamed workbook of 2.2 MB with its types last', workbook(1, 2_200_000), XLSX],
  ['a workbook of 4.5 MB with 14 sheets', workbook(14, 14 * 322_000), XLSX],
])('a token for the true type accepts %s', async (_, file, type) => {
  for (const server of servers.values()) {
    const api = client(server)
    const attachment = succeeded(await attach(type, file, 'file', api)).body
    expect(attachment.contentType).toBe(type)
    expect((await api.download(attachment.id)).equals(file)).toBe(true)
  }
})

const EDIFACT = join("UNB+UNOA:2+A+B'")
const ASIC = 'application/vnd.etsi.asic-e+zip'

test.each([
  ['text/plain', 'a.edi', 'application/edifact', EDIFACT],
  ['text/*', 'a.dxf', 'image/vnd.dxf', sample('ezdxf-text.dxf')],
  ['text/plain', 'pem.p7m', 'application/pkcs7-mime', sample('openssl-pem.p7m')],
  ['application/octet-stream', 'der.p7m', 'application/pkcs7-mime', sample('openssl-der.p7m')],
  ['application/zip', 'a.asice', ASIC, zip({ mimetype: ASIC })],
  ['application/zip', 'a.xps', 'application/vnd.ms-xpsdocument', sample('ghostscript.xps')],
  ['application/x-cfb', 'letter', 'application/msword', sample('libreoffice.doc')],
  ['application/x-cfb', 'a.xlsx', XLSX, sample('xlsx-populate-protected.xlsx')],
])(
  'a token for %s accepts %s, which is %s and is served as a download',
  async (allowed, name, type, file) => {
    const { id, contentType } = succeeded(await attach(allowed, file, name)).body
    expect(contentType).toBe(type)
    expect((await admin.get(`/v1/attachments/${id}/content?inline=true`)).headers).toMatchObject({
      'content-type': type,
      'content-disposition': expect.stringMatching(/^attachment/),
      'content-security-policy': "default-src 'none'; sandbox",
      'x-content-type-options': 'nosniff',
    })
  },
)

test.each([
  ['text/plain', 'der.p7m', sample('openssl-der.p7m')],
  ['text/plain', 'page.txt', join('<div onclick="a()">')],
  ['text/plain', 'invoice.txt', join('<?xml version="1.0"?><Invoice/>')],
  ['application/x-cfb', 'a.docx', sample('info-zip-64.docx')],
  ['application/zip', 'a.docm', sample('libreoffice.docm')],
  ['application/octet-stream', 'a.pdf', pdf(99)],
  ['application/vnd.ms-excel', 'letter.xls', sample('libreoffice.doc')],
])('a token for %s refuses %s', async (allowed, name, file) => {
  expect(outcome(await attach(allowed, file, name))).toEqual([415, 'content_type_not_allowed'])
})
