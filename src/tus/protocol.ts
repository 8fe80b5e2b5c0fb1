import { ERRORS } from '@tus/server'
import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import type { Reply } from '../http/call.js'
import type { Exchange } from './exchange.js'
import { TUS_VERSION } from './headers.js'
import { TusServer } from './server.js'

const ANSWERED = ['Upload-Offset', 'Upload-Length', 'Upload-Defer-Length']

const server = new TusServer()

/** Has @tus/server run one request, from headers that were checked. */
export async function runProtocol(
  exchange: Exchange,
  method: string,
  checked: Record<string, string>,
): Promise<Reply> {
  const headers = new Headers({ 'tus-resumable': TUS_VERSION, ...checked })
  const response = await server.run(exchange, method, headers).catch((failure: unknown) => {
    throw translate(failure, exchange)
  })
  const answered = ANSWERED.flatMap((name) => {
    const value = response.headers.get(name)
    return value === null ? [] : [[name, value]]
  })
  return { status: response.status, headers: Object.fromEntries(answered) }
}

function translate(failure: unknown, exchange: Exchange): unknown {
  const upload = exchange.upload as UploadRow
  if (failure === ERRORS.INVALID_OFFSET) {
    return new AffixError(
      'offset_mismatch',
      `The upload is at offset ${upload.committed}. Go on from there.`,
      {
        members: { offset: upload.committed },
        headers: { 'Upload-Offset': String(upload.committed) },
      },
    )
  }
  if (failure === ERRORS.INVALID_LENGTH) {
    return new AffixError(
      'invalid_header',
      `Upload-Length is below the ${upload.committed} bytes already stored.`,
    )
  }
  return failure
}
