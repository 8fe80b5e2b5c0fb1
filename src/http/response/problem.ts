// This folder writes the answers that are not plain JSON: errors, in this file, and stored bytes, in file-body.ts.

import { HTTPException } from 'hono/http-exception'
import { AffixError, ERRORS, hasCode } from '../../errors.js'
import type { Reply } from '../call.js'

/** What the caller is told. An unexpected exception's own text stays in the log. */
export function asAffixError(error: unknown): AffixError {
  if (error instanceof AffixError) return error
  // Postgres broke a deadlock by rolling this request's transaction back.
  if (hasCode(error, '40P01')) {
    return new AffixError('database_unavailable', 'The request collided with another. Try again.', {
      cause: error,
    })
  }
  // The usual way for an app's `authorize` to refuse, in Hono.
  if (error instanceof HTTPException && (error.status === 401 || error.status === 403)) {
    return new AffixError(
      error.status === 401 ? 'unauthorized' : 'forbidden',
      error.message || 'The request is refused.',
    )
  }
  return new AffixError(
    'internal_error',
    "Something failed in Affix. The server's log has the cause, under this requestId.",
    {
      cause: error,
    },
  )
}

/** An RFC 9457 problem document. */
export function problem(error: AffixError, requestId: string | null, status = error.status): Reply {
  const { code, message: detail } = error
  const document = {
    type: `urn:affix:error:${code}`,
    title: ERRORS[code][1],
    status,
    code,
    detail,
    requestId,
  }
  return {
    status,
    headers: {
      'Content-Type': 'application/problem+json; charset=utf-8',
      ...(error.status === 503 && { 'Retry-After': '1' }),
      // The rest of the body is not coming, so the connection cannot be used again.
      ...(code === 'request_timeout' && { Connection: 'close' }),
      ...error.headers,
    },
    body: JSON.stringify({ ...document, ...error.members }),
  }
}
