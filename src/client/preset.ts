import type { DetailedError } from 'tus-js-client'
import { Connection } from './connection.js'
import { AffixClientError } from './error.js'
import type { Platform } from './platform.js'
import { entityQuery, type TusSettings, tusSettings } from './tus-settings.js'
import type { PresetOptions } from './types.js'

/** Options for @uppy/tus. */
export type Preset = TusSettings & { limit: number; onError(error: Error): void }

export function presetOn(platform: Platform, options: PresetOptions): Preset {
  const connection = new Connection(platform.transport, options)
  return {
    ...tusSettings(platform, connection, entityQuery(options), platform.open),
    // Each file under way holds a chunk in memory, and one of a browser's six connections to the host.
    limit: 4,
    onError(error) {
      // Uppy shows this very error's message, in which tus-js-client has buried the cause.
      const cause = (error as DetailedError).causingError
      if (cause instanceof AffixClientError) Object.assign(error, { message: cause.detail, cause })
    },
  }
}
