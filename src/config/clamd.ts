import { resolve } from 'node:path'
import { parseBytes } from './units.js'

export type ClamdAddress = { host: string; port: number } | { path: string }

const CLAMD_PORT = 3310

/** Reads `clamav`, `clamav:3310`, `tcp://clamav:3310`, `/run/clamav/clamd.ctl` or `unix:/run/clamav/clamd.ctl`. */
export function parseClamdAddress(text: string): ClamdAddress {
  const path = /^unix:(?:\/\/)?(.+)$/i.exec(text)?.[1] ?? (/^\.{0,2}\//.test(text) ? text : null)
  if (path !== null) return { path: resolve(path) }
  const written = `tcp://${text.replace(/^tcp:\/\//i, '')}`
  const url = URL.canParse(written) ? new URL(written) : null
  if (
    !url?.hostname ||
    /^\d+$/.test(url.hostname) ||
    url.port === '0' ||
    url.href.replace(/\/$/, '') !== `tcp://${url.host}`
  ) {
    throw new Error('expected HOST:PORT, or the path of a socket such as /run/clamav/clamd.ctl')
  }
  return { host: url.hostname.replace(/^\[(.*)\]$/, '$1'), port: Number(url.port || CLAMD_PORT) }
}

/** ClamAV skips a file of about 2 GiB or more, whatever its own settings say. */
export function parseScanLimit(text: string): number {
  const bytes = parseBytes(text)
  if (bytes > 2047 * 1024 ** 2) throw new Error('expected at most 2047MiB, as ClamAV scans no file of 2 GiB')
  return bytes
}
