import { buffer } from 'node:stream/consumers'
import { fileTypeFromBlob } from 'file-type'
import { lookup } from 'mime-types'
import type { UploadRow } from '../db/tables.js'
import { AffixError } from '../errors.js'
import type { Store } from '../storage/store.js'
import { readStored } from './upload.js'

const BLOCK_BYTES = 256 * 1024
/** Bounds what an archive of many entries can cost. */
const MOST_READS = 12

/** Text formats that nothing in the bytes tells apart, so the name or the declared type may choose. */
const TEXT_TYPE =
  /^text\/|^message\/rfc822$|^application\/(.+\+)?(json|xml|yaml|x-ndjson|sql|toml|edifact|edi-x12)$/
/** Old Office files and Outlook messages share one container. */
const COMPOUND_TYPE = /^application\/(msword|vnd\.ms-(excel|powerpoint|outlook|project)|vnd\.visio)$/

/** The type by content. A name or a declared type only chooses among formats that the content fits. */
export async function detectType(store: Store, upload: UploadRow, head: Buffer): Promise<string> {
  const claims = [lookup(`.${upload.filename?.split('.').at(-1)}`) || null, upload.declared_type]
  const claimed = (pattern: RegExp): string | undefined =>
    claims.find((type) => type && pattern.test(type)) ?? undefined
  const found = await findSignature(store, upload, head)
  if (found === 'application/x-cfb') return claimed(COMPOUND_TYPE) ?? found
  const text = asText(head)
  // A UTF-16 byte-order mark reads as the start of MPEG audio, and plain words as short signatures such as "BM".
  if (found && (text === null || /pdf|postscript|eps|rtf|^text\/|^model\//.test(found))) return found
  if (text === null) return 'application/octet-stream'
  const markup = text.replace(/^(?:\s|<\?xml[^>]*>|<!--.*?-->)+/s, '')
  if (/^<(!doctype\s+)?svg[\s>]/i.test(markup)) return 'image/svg+xml'
  if (/^<(!doctype\s+html|html|head|body|script|iframe)[\s>]/i.test(markup)) return 'text/html'
  return found === 'application/xml' ? found : (claimed(TEXT_TYPE) ?? 'text/plain')
}

function asText(head: Buffer): string | null {
  const mark = head.length >= 2 ? head.readUInt16BE() : 0
  const wide = mark === 0xfffe ? 'utf-16le' : mark === 0xfeff ? 'utf-16be' : null
  // Only ASCII is looked for, so Latin-1 serves for UTF-8 too, and is much faster on binary.
  const text = wide ? new TextDecoder(wide).decode(head) : head.toString('latin1', mark === 0xefbb ? 3 : 0)
  // Logs hold tabs, form feeds and colour escapes; other control characters mean binary.
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
  return head.length === 0 || /[\x00-\x08\x0e-\x19\x1c-\x1f]/.test(text) ? null : text
}

async function findSignature(store: Store, upload: UploadRow, head: Buffer): Promise<string | undefined> {
  try {
    const found = await fileTypeFromBlob(lazyBlob(store, upload, head))
    if (found) return found.mime
  } catch (error) {
    // A file that breaks the detector is still a file. A store that fails is a reason to try again.
    if (error instanceof AffixError) throw error
  }
  // file-type gives up on a container that it cannot walk, such as a zip of large entries.
  return head.toString('hex', 0, 4) === '504b0304' ? 'application/zip' : undefined
}

/** As much of a Blob as file-type uses. Some types need more than the head: a scanner's TIFF ends with its index. */
function lazyBlob(store: Store, upload: UploadRow, head: Buffer): Blob {
  const size = upload.committed
  let block = { start: 0, bytes: head }
  let reads = 0
  async function read(start: number, end: number): Promise<ArrayBuffer> {
    if (start < end && (start < block.start || end > block.start + block.bytes.length)) {
      if (++reads > MOST_READS || end - start > 8 * BLOCK_BYTES)
        throw new Error('The detector reads too much')
      const range = { start, end: Math.min(size, Math.max(end, start + BLOCK_BYTES)) }
      block = { start, bytes: await buffer(await readStored(store, upload, range)) }
    }
    return new Uint8Array(block.bytes.subarray(start - block.start, end - block.start)).buffer
  }
  const slice = (start: number, end: number): unknown => ({
    arrayBuffer: () => read(start, Math.min(end, size)),
  })
  return { size, type: '', slice } as Blob
}
