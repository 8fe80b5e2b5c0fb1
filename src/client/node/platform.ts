// This folder gives the client what it needs from Node: requests, a folder for its state, files and SHA-256.

import { createHash } from 'node:crypto'
import { memoryOn } from '../memory.js'
import type { Platform } from '../platform.js'
import { openSource } from './source.js'
import { stateFolder } from './state-folder.js'
import { httpTransport } from './transport.js'

export const node: Platform = {
  transport: httpTransport(),
  memory: memoryOn(stateFolder),
  open: openSource,
  createSha256: () => createHash('sha256'),
  sha256: async (bytes) => createHash('sha256').update(bytes).digest(),
}
