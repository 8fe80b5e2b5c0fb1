// This folder is the client library, `affix-server/client`. This file is its entry in browsers, and node.ts in Node.
import { browser } from './browser/platform.js'
import { type Preset, presetOn } from './preset.js'
import type { Attachment, PresetOptions, UploadOptions } from './types.js'
import { uploadOn } from './upload.js'

export { AffixClientError } from './error.js'
export type { Attachment, PresetOptions, Progress, UploadOptions } from './types.js'

/** Sends a file, resuming an earlier try, and resolves once the server has verified and attached it. */
export function upload(file: Blob | Uint8Array | ArrayBuffer, options: UploadOptions): Promise<Attachment> {
  return uploadOn(browser, file, options)
}

/** Makes Uppy send files as `upload` does: `uppy.use(Tus, uppyPreset(options))`. */
export function uppyPreset(options: PresetOptions): Preset {
  return presetOn(browser, options)
}
