// This folder gives the client what it needs from a browser: requests, localStorage, files and SHA-256.

import { sha256 } from '@noble/hashes/sha2.js'
import { invalidOption } from '../error.js'
import { memoryOn } from '../memory.js'
import type { Platform } from '../platform.js'
import { openInMemory } from '../source.js'
import { xhrTransport } from './transport.js'

const PREFIX = 'affix-client::'

export const browser: Platform = {
  transport: xhrTransport,
  memory: memoryOn({
    names: () =>
      Object.keys(localStorage).flatMap((key) => (key.startsWith(PREFIX) ? key.slice(PREFIX.length) : [])),
    read: (name) => localStorage.getItem(PREFIX + name),
    write: (name, text) => localStorage.setItem(PREFIX + name, text),
    remove: (name) => localStorage.removeItem(PREFIX + name),
  }),
  async open(file) {
    const source = openInMemory(file)
    if (source) return source
    throw invalidOption('The file must be a File, a Blob or bytes.')
  },
  // WebCrypto cannot hash in steps, and WebAssembly would need a looser content security policy.
  createSha256: () => sha256.create(),
  // WebCrypto is absent on a page served over plain HTTP.
  sha256: async (bytes) =>
    crypto.subtle ? new Uint8Array(await crypto.subtle.digest('SHA-256', bytes)) : sha256(bytes),
}
