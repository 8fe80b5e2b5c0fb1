import { describe, expect, test } from 'vitest'
import { pdf } from '../support/files.js'
import { asHeader, form, handForm, encodedWord as word } from '../support/forms.js'
import { openRequest } from '../support/http.js'
import { tusUpload } from '../support/tus.js'
import { startSending } from './support.js'

const { api, post, entity, nextEntity, expectRefused } = await startSending()
const PDF = pdf(500)

const contentBase64 = PDF.toString('base64')
const PLACES = {
  JSON: (filename: string) => post({ json: { filename, contentBase64 } }),
  'a link': (filename: string) => post({ json: { filename, url: 'https://example.com/a' } }),
  'the query': (filename: string) => post({ body: PDF }, `?${new URLSearchParams({ filename })}`),
  'a form field': (filename: string) => post({ body: form(['file', PDF, 'blob'], ['filename', filename]) }),
  // Node's client re-encodes this header when it knows the body's length.
  'Content-Disposition'(name: string) {
    const headers = { 'Content-Disposition': asHeader(`attachment; filename="${name}"`) }
    const { request, answer } = openRequest(
      'POST',
      `${api.url}/v1/entities/${nextEntity()}/attachments`,
      headers,
    )
    request.write(PDF)
    request.end()
    return answer
  },
  'x-ms-file-name': (name: string) => post({ body: PDF, headers: { 'x-ms-file-name': asHeader(name) } }),
  'tus metadata': (filename: string) => tusUpload(api, nextEntity(), PDF, { metadata: { filename } }),
  async 'an upload that is linked later'(filename: string) {
    const { id } = await tusUpload(api, null, PDF, { metadata: { filename } })
    return post({ json: { uploadId: id } })
  },
  async 'a chunked upload'(filename: string) {
    const { id } = (await api.post('/v1/uploads', { filename: 'draft' })).body
    await api.call('PUT', `/v1/uploads/${id}/chunks/0`, { body: PDF })
    const [entityType, entityId] = nextEntity().split('/')
    return api.post(`/v1/uploads/${id}/complete`, { filename, entityType, entityId })
  },
}

async function createdData() {
  const [type, id] = entity().split('/')
  const [event] = await api.events(`type=attachment.created&entityType=${type}&entityId=${id}`)
  return event.data
}

describe.each(Object.entries(PLACES))('a name in %s', (_, send) => {
  test.each([
    ['Müller 03/2026.pdf', 'Müller 03_2026.pdf'],
    ['C:\\scans\\請求.pdf', '請求.pdf'],
    [word('請求.pdf'), '請求.pdf'],
  ])('%j becomes %j, and the event has it as sent', async (sentFilename, filename) => {
    await send(sentFilename)
    expect(await api.list(entity(), `?${new URLSearchParams({ filename: sentFilename })}`)).toMatchObject([
      { filename },
    ])
    expect(await createdData()).toMatchObject({ filename, sentFilename })
  })

  test('that is not changed stands once in the event', async () => {
    await send('Müller.pdf')
    const data = await createdData()
    expect([data.filename, 'sentFilename' in data]).toEqual(['Müller.pdf', false])
  })
})

test.each([
  ['filename="Pipe 3" drawing.pdf"', { filename: 'Pipe 3" drawing.pdf' }],
  ['filename*=UTF-8\'\'%E8%AB%8B%E6%B1%82.pdf; filename="__.pdf"', { filename: '請求.pdf' }],
  ['filename="scans/2026/a.pdf"', { filename: 'a.pdf', sentFilename: 'scans/2026/a.pdf' }],
])("a form's part with %s is read whole", async (parameters, data) => {
  await post(handForm([[`Content-Disposition: form-data; name="file"; ${parameters}`, PDF]]))
  expect(await createdData()).toMatchObject(data)
})

test("Dataverse's header wins over its query parameter", async () => {
  const path = `/v1/entities/${nextEntity()}/fields/scan?x-ms-file-name=query.pdf`
  await api.call('PATCH', path, { body: PDF, headers: { 'x-ms-file-name': 'header.pdf' } })
  expect(await api.list(entity())).toMatchObject([{ filename: 'header.pdf' }])
})

test('a name in a code page of another script is refused, not garbled', async () => {
  await expectRefused(
    await post({ body: PDF, headers: { 'x-ms-file-name': '\xd1\xf7\xe5\xf2.pdf' } }),
    /not UTF-8/,
  )
})
