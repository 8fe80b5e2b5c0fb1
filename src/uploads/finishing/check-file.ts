import type { UploadRow } from '../../db/tables.js'
import { AffixError } from '../../errors.js'
import { findMismatch } from '../../input/digests.js'
import { findWrapperRefusal } from '../../input/wrappers.js'
import type { UploadContext } from '../context.js'
import { type Caller, findTypeRefusal, limitsOf } from '../limits.js'
import { readStored } from '../upload.js'
import { detectType } from './content-type/detect-type.js'

export interface Findings {
  sha256: string
  contentType: string
  /** Why the file must be rejected. Null if it passed every check. */
  refusal: AffixError | null
}

/**
 * Runs the checks on a file that has all its bytes, and stops at the first that fails: the digests that its sender
 * declared, a wrapper sent in place of the file, the allowed types, and the virus scan.
 */
export async function checkFile(
  context: UploadContext,
  upload: UploadRow,
  caller: Caller,
): Promise<Findings> {
  const { digests, head } = await context.runningDigests.conclude(context.store, upload, upload.digests)
  const contentType = await detectType(context.store, upload, head)
  const mismatch = findMismatch('file', upload.digests, digests)
  const refusal = mismatch
    ? new AffixError('digest_mismatch', `${mismatch} Check the digest, and send the file again.`)
    : (findUnmeant(upload, head) ??
      findTypeRefusal({ type: contentType, head }, limitsOf(upload), caller) ??
      (await scan(context, upload)))
  return { sha256: digests.sha256 as string, contentType, refusal }
}

/**
 * Refuses a form, an envelope or base64 that came in place of the file. A sender who declares a digest has said exactly
 * which bytes are meant, and is not refused.
 */
function findUnmeant({ digests, filename, declared_type }: UploadRow, head: Buffer): AffixError | null {
  return Object.keys(digests).length > 0 ? null : findWrapperRefusal(head, filename, declared_type)
}

async function scan({ scanner, store }: UploadContext, upload: UploadRow): Promise<AffixError | null> {
  if (!scanner) return null
  const verdict = await scanner.scan(() => readStored(store, upload), upload.committed)
  if (verdict.outcome === 'clean') return null
  return new AffixError(
    verdict.outcome === 'infected' ? 'file_infected' : 'scan_limit_exceeded',
    verdict.detail,
  )
}
