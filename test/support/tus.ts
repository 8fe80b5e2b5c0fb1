import { Upload, type UploadOptions } from 'tus-js-client'
import { type Client, openRequest, type Sending, succeeded } from './http.js'

export const TUS = { 'Tus-Resumable': '1.0.0' }
export const BYTES = { 'Content-Type': 'application/offset+octet-stream' }

export const idOf = (url: string) => url.split('/').at(-1) as string

export function endpoint(entity: string | null) {
  if (entity === null) return '/files'
  const [entityType = '', ...id] = entity.split('/')
  return `/files?${new URLSearchParams({ entityType, entityId: id.join('/') })}`
}

export function metadata(pairs: Record<string, string>) {
  const encoded = Object.entries(pairs).map(
    ([key, value]) => `${key} ${Buffer.from(value).toString('base64')}`,
  )
  return { 'Upload-Metadata': encoded.join(',') }
}

/** Uploads with tus-js-client. It resolves only through `onSuccess`. */
export function tusUpload(
  api: Client,
  entity: string | null,
  file: ConstructorParameters<typeof Upload>[0],
  options: UploadOptions = {},
) {
  return new Promise<{ url: string; id: string; attachmentId: string }>((resolve, reject) => {
    const upload = new Upload(file, {
      endpoint: api.url + endpoint(entity),
      headers: api.headers as Record<string, string>,
      ...options,
      onError: reject,
      onSuccess({ lastResponse }) {
        const url = upload.url as string
        resolve({ url, id: idOf(url), attachmentId: lastResponse.getHeader('attachment-id') as string })
      },
    })
    upload.start()
  })
}

/** The protocol's requests, one by one. */
export function tus(api: Client) {
  const call = (method: string, url: string, headers?: Sending['headers'], body?: Uint8Array | string) =>
    api.call(method, url, { headers: { ...TUS, ...headers }, body })
  const patchHeaders = (offset: number, headers?: Sending['headers']) => ({
    ...BYTES,
    'Upload-Offset': offset,
    ...headers,
  })
  return {
    call,
    post: (entity: string | null, headers?: Sending['headers'], body?: Uint8Array | string) =>
      call('POST', endpoint(entity), headers, body),
    /** Gives the new upload's URL. A null size is deferred. */
    async create(entity: string | null, size: number | null, headers?: Sending['headers']) {
      const length = size === null ? { 'Upload-Defer-Length': 1 } : { 'Upload-Length': size }
      return succeeded(await call('POST', endpoint(entity), { ...length, ...headers })).headers
        .location as string
    },
    head: (url: string) => call('HEAD', url),
    offset: async (url: string) => Number(succeeded(await call('HEAD', url)).headers['upload-offset']),
    patch: (url: string, offset: number, body: Uint8Array | string, headers?: Sending['headers']) =>
      call('PATCH', url, patchHeaders(offset, headers), body),
    /** A PATCH whose body the test writes, stalls or cuts. */
    openPatch: (url: string, offset: number, headers?: Sending['headers']) =>
      openRequest('PATCH', url, { ...api.headers, ...TUS, ...patchHeaders(offset, headers) }),
  }
}
