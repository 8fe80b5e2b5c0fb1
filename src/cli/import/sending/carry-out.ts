// This folder sends the rows that an import has planned. This file keeps the versions of a field in order, and decides
// whether an error fails one row or stops the import.

import pLimit from 'p-limit'
import { AffixClientError } from '../../../client/error.js'
import { isPassing } from '../../../client/retries.js'
import { onceInAWhile, pagesOf, type Remote, retryLine } from '../../remote/connect.js'
import type { Importing, Plan } from '../planning/plan.js'
import type { Task } from '../planning/versions.js'
import { faultOf, type Outcome } from '../report.js'
import type { ImportRow } from '../source.js'
import { Sender, SMALL_FILE_BYTES } from './sender.js'

/** Rows are read this far ahead, so that other fields go on while one field's versions go one by one. */
const ROWS_AHEAD = 1000
/** When the server fails or forbids this many rows one after another, the rest would fail too, so the import stops. */
const FAULTS_IN_A_ROW = 20
const OVER_A_VERSION = {
  note: 'The field has a version that is in no row. An imported row follows it, and becomes the current file.',
  isWarning: true,
}

/** Sends the plan's rows, or with no remote only reports them. `stop` ends the import for a cause that all rows share. */
export async function carryOut(
  importing: Importing,
  plan: Plan,
  remote: Remote | null,
  stop: (cause: unknown) => void,
): Promise<void> {
  const { source, report, signal, flags } = importing
  const send = remote ? sending(importing, plan, remote, stop) : null
  const limit = pLimit(flags.parallel)

  /** Sends or reports one row. It returns the row that holds back the later versions of its field, if there is one. */
  async function settle(
    task: Task,
    earlier: Promise<ImportRow | undefined> | undefined,
  ): Promise<ImportRow | undefined> {
    const { entry, file } = task
    const blocker = (await earlier) ?? task.unsorted
    let outcome: Outcome = { status: 'ready', size: file?.size, note: file?.note }
    if (entry.fault) outcome = { status: 'failed', fault: entry.fault }
    else if (blocker && !flags.allowGaps) {
      const detail = `It waits for ${source.nameOf(blocker)} of the same field, so that the versions keep their order. Mend or remove that row, or give --allow-gaps.`
      outcome = { status: 'waiting', fault: { code: 'earlier_version_failed', detail } }
    } else if (send) outcome = signal.aborted ? { status: 'pending' } : await limit(() => send(task))
    else if (task.isFirstVersion && (await limit(() => isFieldInUse(importing, entry))))
      outcome = { ...outcome, ...OVER_A_VERSION }
    const isTooLate = entry.fault?.code === 'version_too_late'
    // The progress bar's total includes these rows, which will not be sent.
    if (isTooLate || outcome.status === 'waiting') importing.board.skip(file?.size ?? 0)
    report.add(entry, outcome)
    return blocker ?? (outcome.status === 'failed' && !isTooLate ? entry : undefined)
  }

  let underWay = 0
  let onSettled = (): void => {}
  const fewerThan = async (count: number): Promise<void> => {
    while (underWay >= count) await new Promise<void>((resolve) => (onSettled = resolve))
  }
  let last: Promise<ImportRow | undefined> | undefined
  for (const task of plan.versions.tasks(source.nameOf)) {
    await fewerThan(Math.max(ROWS_AHEAD, flags.parallel))
    underWay++
    last = settle(task, task.follows ? last : undefined)
      .catch((error: unknown) => void stop(error))
      .finally(() => {
        underWay--
        onSettled()
      })
  }
  await fewerThan(1)
}

/** A dry run asks the server whether the field has a file. A real run learns that from the new version's number. */
async function isFieldInUse({ connection, signal }: Importing, entry: ImportRow): Promise<boolean> {
  if (!connection || signal.aborted) return false
  const { entityType, entityId, field } = entry
  try {
    for await (const { items } of pagesOf(connection, { entityType, entityId, field }, 1))
      if (items.length > 0) return true
  } catch (error) {
    // A token may be one that cannot read this entity.
    if (!(error instanceof AffixClientError) || error.status !== 403) throw error
  }
  return false
}

function sending(
  { source, board, signal }: Importing,
  plan: Plan,
  remote: Remote,
  stop: (cause: unknown) => void,
): (task: Task) => Promise<Outcome> {
  const onRetry = onceInAWhile((error) => board.print(process.stderr, retryLine(error)))
  const sender = new Sender({ ...remote.options, onRetry }, signal)
  let faultsInARow = 0
  let hasWorked = false
  board.leastBarBytes = SMALL_FILE_BYTES
  board.expect(plan.count, plan.bytes)

  async function attach({ entry, file, isFirstVersion }: Task): Promise<Outcome> {
    const row = board.start({ name: entry.filename ?? '', size: file?.size ?? 0 })
    let opened: Awaited<ReturnType<typeof source.open>> | undefined
    try {
      opened = file && (await source.open(file, signal))
      const { attachment, isNew } = await (opened ? sender.file(entry, opened, row) : sender.link(entry))
      if (!isNew) return { status: attachment.deletedAt ? 'deleted' : 'present', attachment }
      const replaces = isFirstVersion && (attachment.version ?? 1) > 1
      const remark = replaces ? OVER_A_VERSION : { note: file?.note }
      return { status: 'imported', attachment, size: opened?.size, ...remark }
    } finally {
      board.end(row)
      await opened?.close?.()
    }
  }

  async function isShared(error: AffixClientError): Promise<boolean> {
    if (error.status === 401 || error.code === 'storage_full') return true
    // A token may be limited to some entities, so a 403 counts only while nothing has worked.
    const isForbidden = error.status === 403 && !hasWorked
    if (!isForbidden && !isPassing(error)) return false
    if (++faultsInARow >= FAULTS_IN_A_ROW) return true
    return (
      isPassing(error) &&
      remote.greet().then(
        () => false,
        () => true,
      )
    )
  }

  return async (task) => {
    try {
      signal.throwIfAborted()
      const outcome = await attach(task)
      faultsInARow = 0
      hasWorked = true
      return outcome
    } catch (error) {
      if (!signal.aborted && (!(error instanceof AffixClientError) || (await isShared(error)))) stop(error)
      return signal.aborted ? { status: 'pending' } : { status: 'failed', fault: faultOf(error) }
    }
  }
}
