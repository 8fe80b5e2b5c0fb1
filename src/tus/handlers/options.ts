import type { Call, Reply } from '../../http/call.js'
import { CHUNK_ALGORITHMS } from '../../input/digests.js'
import { EXTENSIONS, TUS_VERSION } from '../headers.js'

/** Tells a client the version, the extensions and the limits. */
export function discover({ services: { settings } }: Call): Reply {
  return {
    status: 200,
    headers: {
      'Tus-Version': TUS_VERSION,
      'Tus-Extension': EXTENSIONS.join(','),
      'Tus-Max-Size': String(settings.maxSize),
      'Tus-Checksum-Algorithm': CHUNK_ALGORITHMS.join(','),
      'Upload-Chunk-Size': String(settings.chunkSize),
    },
  }
}
