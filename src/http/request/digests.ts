import { type Digests, mergeDigests, parseDigestHeader, parseDigests } from '../../input/digests.js'
import type { Call } from '../call.js'

/** The digests of this request's body. */
export function bodyDigests(call: Call): Digests {
  const md5 = parseDigests({ md5: call.header('content-md5') })
  return mergeDigests(md5, parseDigestHeader('Content-Digest', call.header('content-digest')))
}

/** The digests of the whole file, of which the body may be only a part. */
export function fileDigests(call: Call): Digests {
  return parseDigestHeader('Repr-Digest', call.header('repr-digest'))
}
