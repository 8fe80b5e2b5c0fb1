import { extname } from 'node:path'
import type { Attachment } from '../../client/types.js'
import { UNSAFE } from '../../printable.js'

/** File systems count bytes, where the server counts characters. */
const NAME_BYTES = 255
const EXTENSION_BYTES = 32
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)/i

/** A name of its own for each attachment. Give the oldest first: names then stay the same as more are added. */
export function namesFor(attachments: Attachment[]): string[] {
  const taken = new Set<string>()
  // macOS and Windows take names that differ in case for one.
  const fold = (name: string): string => name.toUpperCase().toLowerCase()
  return attachments.map(({ id, filename }) => {
    const safe = safeName(filename ?? '') || safeName(id) || 'attachment'
    const tag = id.replace(/\W/g, '').slice(-8)
    let name = shortened(safe, '')
    for (let tries = 1; taken.has(fold(name)); tries++)
      name = shortened(safe, ` (${tag}${tries > 1 ? `-${tries}` : ''})`)
    taken.add(fold(name))
    return name
  })
}

/** One plain entry of a folder, on any system. Empty if nothing is left of the name. */
function safeName(filename: string): string {
  const name = filename
    .toWellFormed()
    .normalize('NFC')
    .replace(UNSAFE, '')
    .replace(/[/\\:*?"<>|]/g, '_')
    .trim()
    .replace(/[. ]+$/, '')
  // Whoever uploads must not plant a .env or .profile that programs obey, nor a name that reads as a flag.
  return DEVICE.test(name) || /^[.-]/.test(name) ? `_${name}` : name
}

/** Puts the suffix before the extension, and shortens the stem until the whole fits. */
function shortened(name: string, suffix: string): string {
  const extension = Buffer.byteLength(extname(name)) <= EXTENSION_BYTES ? extname(name) : ''
  const room = new Uint8Array(NAME_BYTES - Buffer.byteLength(suffix + extension))
  const stem = name.slice(0, name.length - extension.length)
  return stem.slice(0, new TextEncoder().encodeInto(stem, room).read) + suffix + extension
}
