import { expect, test } from 'vitest'
import { digest, pdf, sha256 } from '../support/files.js'
import { BOUNDARY, FILE_HEAD, form, handForm, joined, labelled } from '../support/forms.js'
import { startSending } from './support.js'

const { api, post, expectAttached, expectRefused } = await startSending()
const PDF = pdf(150_000)
const WRAPPED = PDF.toString('base64').replace(/.{76}/g, '$&\r\n')
const TYPE = `multipart/form-data; boundary=${BOUNDARY}`
const withHeader = (line: string, content: string | Buffer = PDF) =>
  handForm([[`${FILE_HEAD}\r\n${line}`, content]])
const PLAIN = handForm([[FILE_HEAD, PDF]])
const written = (...parts: (string | Buffer)[]) => labelled(TYPE, joined(...parts))
const relabelled = (headers: object) => ({ ...PLAIN, headers: { ...PLAIN.headers, ...headers } })

test.each([
  ['a part in base64, as from Apex', withHeader('Content-Transfer-Encoding: base64', WRAPPED)],
  ['a part that says base64 in Content-Encoding', withHeader('Content-Encoding: BASE64', WRAPPED)],
  ['a part that says base64 in its type', withHeader('Content-Type: application/pdf;base64', WRAPPED)],
  ['LF line ends, as from SAP CPI', handForm([[FILE_HEAD, PDF]], '\n')],
  [
    'mixed line ends around base64',
    written(
      `--${BOUNDARY}\n${FILE_HEAD}\nContent-Transfer-Encoding: base64\r\n\r\n${WRAPPED}\n--${BOUNDARY}--`,
    ),
  ],
  [
    'a true Content-Length and Content-MD5 in its part',
    withHeader(`Content-Length: 150000\r\nContent-MD5: ${digest('md5', PDF, 'base64')}`),
  ],
  [
    'a folded header',
    handForm([['Content-Disposition: form-data;\r\n\tname="file";\r\n filename="invoice.pdf"', PDF]]),
  ],
  ['NULs after its end, as from ABAP', written(PLAIN.body.subarray(0, -2), Buffer.alloc(200))],
  ['too many closing dashes', written(PLAIN.body.subarray(0, -2), '--')],
  ['a boundary after every part', written(PLAIN.body.subarray(0, -4), `\r\n--${BOUNDARY}--`)],
  ['the same and an empty line', written(PLAIN.body.subarray(0, -4), `\r\n\r\n--${BOUNDARY}--`)],
  ['the type on the line of the name', handForm([[`${FILE_HEAD}; Content-Type: application/pdf`, PDF]])],
  ['the same with no semicolon', handForm([[`${FILE_HEAD} Content-Type: application/pdf`, PDF]])],
  [
    'no quotes and no blanks',
    handForm([['Content-Disposition:form-data;name=file;type=a/b;filename=invoice.pdf;charset=UTF-8', PDF]]),
  ],
  ['a byte-order mark before base64', withHeader('Content-Transfer-Encoding: base64', `\ufeff${WRAPPED}`)],
  ['no boundary in Content-Type', relabelled({ 'Content-Type': 'multipart/form-data' })],
  [
    'a comma before the boundary',
    relabelled({ 'Content-Type': `multipart/form-data, boundary=${BOUNDARY}` }),
  ],
  ['a charset after the boundary', relabelled({ 'Content-Type': `${TYPE}; charset=UTF-8` })],
  ['no label but octet-stream', relabelled({ 'Content-Type': 'application/octet-stream' })],
  ['a stray base64 header on the request', relabelled({ 'Content-Transfer-Encoding': 'base64' })],
  [
    'all of it in base64',
    labelled(TYPE, PLAIN.body.toString('base64'), { 'Content-Transfer-Encoding': 'base64' }),
  ],
])('a form with %s gives the exact file', async (_, sending) => {
  await expectAttached(await post(sending), PDF, { filename: 'invoice.pdf', contentType: 'application/pdf' })
})

test.each([
  ['Content-Length: 0, as from iOS Safari', labelled(TYPE, ''), /form is empty/],
  [
    'LF line ends and a file that ends in CR',
    handForm([[FILE_HEAD, joined(PDF, '\r')]], '\n'),
    /mixes LF and CRLF line ends/,
  ],
  [
    'one LF among CRLF',
    written(`--${BOUNDARY}\r\n${FILE_HEAD}\r\n\r\n`, PDF, `\n--${BOUNDARY}--`),
    /mixes LF and CRLF/,
  ],
  ['CR line ends', handForm([[FILE_HEAD, PDF]], '\r'), /CR alone/],
  ['line ends written as text', handForm([[FILE_HEAD, PDF]], '\\r\\n'), /backslash and a letter/],
  [
    'no empty line after the headers',
    written(`--${BOUNDARY}\r\n${FILE_HEAD}\r\n`, PDF, `\r\n--${BOUNDARY}--`),
    /empty line/,
  ],
  [
    'a mail taken for headers',
    written(`--${BOUNDARY}\r\n${FILE_HEAD}\r\nFrom: a@example.com\r\n\r\nHello\r\n--${BOUNDARY}--`),
    /empty line/,
  ],
  [
    'no line end before the last boundary',
    written(`--${BOUNDARY}\r\n${FILE_HEAD}\r\n\r\n`, PDF, `--${BOUNDARY}--`),
    /line end before it/,
  ],
  [
    'no closing dashes',
    written(`--${BOUNDARY}\r\n${FILE_HEAD}\r\n\r\n`, PDF, `\r\n--${BOUNDARY}\r\n`),
    /lacks the closing "--"/,
  ],
  [
    'no dashes before its boundaries',
    written(`${BOUNDARY}\r\n${FILE_HEAD}\r\n\r\n`, PDF, `\r\n${BOUNDARY}--`),
    /two dashes and then/,
  ],
  [
    'its boundary inside the file',
    handForm([[FILE_HEAD, joined(PDF, `\r\n--${BOUNDARY}--\r\n`, PDF)]]),
    /goes on after its closing/,
  ],
  [
    'a part with no name',
    handForm([
      [FILE_HEAD, PDF],
      ['Content-Type: text/plain', 'x'],
    ]),
    /part has no name/,
  ],
  [
    'a line end too many',
    withHeader('Content-Length: 150000', joined(PDF, '\r\n')),
    /150002 bytes, but its Content-Length/,
  ],
  [
    'a quoted-printable part',
    withHeader('Content-Transfer-Encoding: quoted-printable'),
    /"quoted-printable"/,
  ],
  ['a compressed part', withHeader('Content-Encoding: gzip'), /Content-Encoding "gzip"/],
  [
    'binary bytes that claim to be base64',
    withHeader('Content-Transfer-Encoding: base64'),
    /says that it is base64, but is not/,
  ],
  [
    'base64 that only the request announces',
    {
      ...handForm([[FILE_HEAD, WRAPPED]]),
      headers: { 'Content-Type': TYPE, 'Content-Transfer-Encoding': 'base64' },
    },
    /in the part/,
  ],
  ['base64 that nothing announces', handForm([[FILE_HEAD, WRAPPED]]), /is base64 text, not the file/],
  ['a file that went through a string', handForm([[FILE_HEAD, String(PDF)]]), /conversion to text/],
  [
    'a nested multipart',
    handForm([
      ['Content-Disposition: form-data; name="file"\r\nContent-Type: multipart/mixed; boundary=c', '--c--'],
    ]),
    /nested/,
  ],
])('a form with %s is refused with that cause', async (_, sending, cause) => {
  await expectRefused(await post(sending), cause)
})

test("a part's own digest is enforced", async () => {
  await expectRefused(
    await post(withHeader(`Content-MD5: ${digest('md5', 'x', 'base64')}`)),
    /md5 of the file/,
    422,
  )
})

test("the fields of Uppy's form upload are accepted, and what is the sender's own becomes metadata", async () => {
  const uppy = (part: string, name: string, relativePath: string) =>
    post({
      body: form(
        ['relativePath', relativePath],
        ['name', name],
        ['type', 'application/pdf'],
        [part, PDF, 'INV/7.pdf'],
      ),
    })
  const first = await uppy('file', 'INV/7.pdf', 'null')
  expect(first.body).toMatchObject({ filename: 'INV_7.pdf', sha256: sha256(PDF) })
  expect(first.body.metadata).toEqual({})
  expect((await uppy('files[]', 'March', 'scans/7.pdf')).body).toMatchObject({
    filename: '7.pdf',
    metadata: { name: 'March', relativePath: 'scans/7.pdf' },
  })
})

test('a form may name the code page of its text', async () => {
  const latin1 = (text: string) => Buffer.from(text, 'latin1')
  const sending = handForm([
    ['Content-Disposition: form-data; name="_charset_"', 'windows-1252'],
    [latin1('Content-Disposition: form-data; name="file"; filename="Größe \x80.pdf"'), PDF],
    [
      'Content-Disposition: form-data; name="field"\r\nContent-Type: text/plain; charset=ISO-8859-1',
      latin1('Maß'),
    ],
  ])
  await expectAttached(await post(sending), PDF, { filename: 'Größe €.pdf', field: 'Maß' })
})

test.each(['windows-1252', 'Cp850'])(
  'a field in UTF-8 that is labelled as %s keeps its letters',
  async (label) => {
    const head = `Content-Disposition: form-data; name="field"\r\nContent-Type: text/plain; charset=${label}`
    await expectAttached(
      await post(
        handForm([
          [head, 'Maß'],
          [FILE_HEAD, PDF],
        ]),
      ),
      PDF,
      { field: 'Maß' },
    )
  },
)

test('a chunk may come in a form with LF line ends and base64', async () => {
  const { id } = (await api.post('/v1/uploads', { filename: 'a.pdf', entityType: 'chunked', entityId: 1 }))
    .body
  const head = 'Content-Disposition: form-data; name="chunk"\nContent-Transfer-Encoding: base64'
  await api.call(
    'PUT',
    `/v1/uploads/${id}/chunks/0`,
    handForm([[head, PDF.toString('base64', 0, 1000)]], '\n'),
  )
  await api.call('PUT', `/v1/uploads/${id}/chunks/1`, handForm([[head, PDF.toString('base64', 1000)]], '\n'))
  expect((await api.post(`/v1/uploads/${id}/complete`)).body.sha256).toBe(sha256(PDF))
})
