// This folder is the client library, `affix-server/client`. This file is its entry in browsers, and node.ts in Node.
import { browser } from './browser/platform.js'
import { type Preset, presetOn } from './preset.js'
import type { Attachment, PresetOptions, Receipt, UploadOptions, WithExternalId } from './types.js'
import { uploadOn } from './upload.js'

export { AffixClientError } from './error.js'
export type { Attachment, PresetOptions, Progress, Receipt, UploadOptions } from './types.js'

type Sendable = Blob | Uint8Array | ArrayBuffer

/** Sends a file, resuming an earlier try, and resolves once the server has verified and attached it. */
export function upload(file: Sendable, options: WithExternalId): Promise<Receipt>
/** Sends a file, resuming an earlier try, and resolves to its attachment once the server has verified it. */
export function upload(file: Sendable, options: UploadOptions): Promise<Attachment>
export function upload(file: Sendable, options: UploadOptions): Promise<Receipt> {
  return uploadOn(browser, file, options)
}

/** Makes Uppy send files as `upload` does: `uppy.use(Tus, uppyPreset(options))`. */
export function uppyPreset(options: PresetOptions): Preset {
  return presetOn(browser, options)
}
