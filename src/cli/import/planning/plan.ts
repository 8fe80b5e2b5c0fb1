// This folder decides what an import sends. It checks the rows, asks the server which of them it has, and puts the
// rest in the order of their versions. It changes nothing on the server.

import { createHash } from 'node:crypto'
import pLimit from 'p-limit'
import type { Connection } from '../../../client/connection.js'
import { AffixClientError } from '../../../client/error.js'
import { isFromGateway } from '../../../client/transfer.js'
import type { Attachment } from '../../../client/types.js'
import { sizeText } from '../../format.js'
import type { Board } from '../../progress/board.js'
import { piecesOf } from '../read-in-pieces.js'
import { faultOf, type Outcome, type Report } from '../report.js'
import type { FoundFile, ImportSource } from '../source.js'
import { Entries, type Entry } from './entries.js'
import { matchAlike, type Present } from './match-numbered-rows.js'
import { Versions } from './versions.js'

const LOOKUP_ITEMS = 1000
const FILES_HASHED_AT_ONCE = 4

/** What the steps of one import share. */
export interface Importing {
  source: ImportSource
  report: Report
  board: Board
  signal: AbortSignal
  /** This is null in a dry run with no server. */
  connection: Connection | null
  flags: { dryRun?: boolean; verify?: boolean; allowGaps?: boolean; parallel: number }
}

export interface Plan {
  versions: Versions
  /** The rows that are to be sent, and the bytes of their files. */
  count: number
  bytes: number
}

type Digests = Pick<Entry, 'sha256' | 'md5'>

export async function readEntries(
  { source, board, signal }: Importing,
  tell: (notice: string) => void,
): Promise<Entries> {
  const entries = new Entries()
  for await (const row of source.rows(tell)) {
    signal.throwIfAborted()
    entries.add(row)
    if (entries.count % 100 === 0) board.status = `Reading: ${entries.count} rows`
  }
  return entries
}

/** Asks the server which rows it has, and finds the files of the others. It changes nothing. */
export async function makePlan(importing: Importing, entries: Entries): Promise<Plan> {
  const { source, report, board, signal, connection } = importing
  const plan: Plan = { versions: new Versions(), count: 0, bytes: 0 }
  const info = await connection?.json<{ maxSize: number }>({ method: 'GET', path: '/v1/info', signal })
  const hashing = pLimit(FILES_HASHED_AT_ONCE)
  const hash = (file: FoundFile): Promise<Digests> => hashing(() => digestsOf(importing, file))
  let checked = 0

  async function planRow(entry: Entry, present: Attachment | undefined): Promise<void> {
    if (present) {
      plan.versions.addPresent(entry)
      return report.add(entry, await compare(importing, entry, present, hash))
    }
    try {
      const file = entry.fault || entry.path === undefined ? undefined : await source.find(entry.path)
      if (file && info?.maxSize && file.size > info.maxSize) {
        const detail = `The file has ${sizeText(file.size)}, and the server's --max-size is ${sizeText(info.maxSize)}.`
        throw new AffixClientError('file_too_large', detail)
      }
      // In a real run the digests are checked as the file is sent.
      if (file && importing.flags.verify && importing.flags.dryRun) checkDigests(entry, await hash(file))
      plan.versions.add({ entry, file })
      plan.count += entry.fault ? 0 : 1
      plan.bytes += file?.size ?? 0
    } catch (error) {
      plan.versions.add({ entry: { ...entry, fault: faultOf(error) } })
    }
  }

  async function planBatch(batch: Entry[], present: Present): Promise<void> {
    matchAlike(batch, present)
    const each = batch.map(async (entry) => {
      await planRow(entry, present.get(entry))
      board.status = `Checking: ${++checked} of ${entries.count} rows`
    })
    await Promise.all(each)
  }

  // The server looks up one batch while the files of the one before are found.
  let planning: Promise<void> | undefined
  for (const batch of batchesOf(entries.distinct(source.nameOf))) {
    const [present] = await Promise.all([lookUp(importing, batch), planning])
    signal.throwIfAborted()
    planning = planBatch(batch, present)
  }
  await planning
  return plan
}

function* batchesOf(entries: Iterable<Entry>): Generator<Entry[]> {
  const batch: Entry[] = []
  for (const entry of entries) {
    // Rows that share a derived id are matched together, so a batch ends a little early, before such a group starts.
    if (batch.length >= LOOKUP_ITEMS - (entry.isAlike ? 0 : 100)) yield batch.splice(0)
    batch.push(entry)
  }
  if (batch.length > 0) yield batch
}

async function lookUp(importing: Importing, batch: Entry[]): Promise<Present> {
  const { connection, signal } = importing
  const asked = batch.filter((entry) => !entry.fault)
  if (!connection || asked.length === 0) return new Map()
  try {
    const items = asked.map(({ entityType, entityId, externalId }) => ({ entityType, entityId, externalId }))
    const answer = await connection.json<{ items: (Attachment | null)[] }>({
      method: 'POST',
      path: '/v1/external-ids/lookup',
      headers: { 'Content-Type': 'application/json' },
      body: Buffer.from(JSON.stringify({ items })),
      signal,
    })
    return new Map(asked.map((entry, index) => [entry, answer.items[index] ?? undefined]))
  } catch (error) {
    if (isFromGateway(error, 413) && asked.length > 1) {
      const half = asked.splice(0, asked.length >> 1)
      return new Map([...(await lookUp(importing, half)), ...(await lookUp(importing, asked))])
    }
    if (!(error instanceof AffixClientError) || error.status !== 404) throw error
    // A server without this route would ignore the ids, and a second run would import everything again.
    throw new AffixClientError('server_too_old', 'This server does not know external ids. Upgrade it first.')
  }
}

/** Tells whether the attachment with a row's id still is that row's file. Only `--verify` reads the bytes. */
async function compare(
  { source, flags }: Importing,
  entry: Entry,
  attachment: Attachment,
  hash: (file: FoundFile) => Promise<Digests>,
): Promise<Outcome> {
  const same: Outcome = { status: attachment.deletedAt ? 'deleted' : 'present', attachment }
  const differs = (what: string): Outcome => {
    const detail = `The attachment with this externalId has ${what}, and stays as it is. To import this one too, give the row a new externalId.`
    return { status: 'failed', attachment, fault: { code: 'external_id_conflict', detail } }
  }
  if (entry.sha256 && attachment.sha256 && entry.sha256 !== attachment.sha256)
    return differs('another sha256')
  if (entry.path === undefined) {
    const isSame = attachment.url === new URL(entry.url as string).href || attachment.purgedAt !== null
    return isSame ? same : differs('another url')
  }
  if (attachment.url !== null) return differs('a url and no file')
  try {
    const file = await source.find(entry.path)
    if (file.size !== attachment.size) return differs(`${attachment.size} bytes and not ${file.size}`)
    return flags.verify && (await hash(file)).sha256 !== attachment.sha256 ? differs('other bytes') : same
  } catch (error) {
    // A row that the server already has does not fail because its file is no longer on this machine.
    const fault = faultOf(error)
    return flags.verify
      ? { status: 'failed', attachment, fault }
      : { ...same, note: `Not compared. ${fault.detail}` }
  }
}

async function digestsOf({ source, signal, flags }: Importing, file: FoundFile): Promise<Digests> {
  signal.throwIfAborted()
  const opened = await source.open(file, signal)
  try {
    const [sha256, md5] = [createHash('sha256'), flags.dryRun ? createHash('md5') : undefined]
    for await (const bytes of piecesOf(opened, { pieceBytes: 1024 * 1024 })) {
      signal.throwIfAborted()
      sha256.update(bytes)
      md5?.update(bytes)
    }
    return { sha256: sha256.digest('hex'), md5: md5?.digest('hex') }
  } finally {
    await opened.close?.()
  }
}

export function checkDigests(entry: Entry, found: Digests): void {
  for (const name of ['sha256', 'md5'] as const) {
    if (entry[name] && found[name] && entry[name] !== found[name])
      throw new AffixClientError(
        'digest_mismatch',
        `The file's ${name} is ${found[name]}, and the row gives ${entry[name]}.`,
      )
  }
}
