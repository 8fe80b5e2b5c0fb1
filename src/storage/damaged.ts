import { AffixError } from '../errors.js'

/** A `file_missing` for bytes that were found and cannot be used. Unlike absence, no outage can look like this. */
export class DamagedBytes extends AffixError {
  constructor(detail: string, cause?: unknown) {
    super('file_missing', detail, { cause })
  }
}
