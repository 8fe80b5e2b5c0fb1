// This folder is `affix import`, and this file runs its steps. The rows come from manifest/ or tus/, planning/ decides
// which of them to send and in what order, sending/ sends them, and report.ts says what became of each.

import { AffixClientError } from '../../client/error.js'
import { SetupError } from '../../errors.js'
import { printable } from '../../printable.js'
import { jsonText, timeText } from '../format.js'
import { Board } from '../progress/board.js'
import { exitIfSignalled, stoppedBySignals } from '../progress/signals.js'
import { print, type Remote, withRemote } from '../remote/connect.js'
import type { RemoteFlags } from '../remote/options.js'
import { type Importing, makePlan, readEntries } from './planning/plan.js'
import { Report } from './report.js'
import { carryOut } from './sending/carry-out.js'
import type { ImportSource } from './source.js'

export type ImportFlags = RemoteFlags & Importing['flags'] & { results?: string }

/** When a results file lists every fault, only this many are printed, so that the summary stays in sight. */
const FAULTS_PRINTED = 20

/** Reads every row, asks which are there already, and then sends the rest. */
export async function runImport(source: ImportSource, flags: ImportFlags): Promise<void> {
  const hasServer = flags.server !== undefined || Boolean(process.env.AFFIX_SERVER?.trim())
  if (!flags.dryRun || hasServer) return withRemote(flags, (remote) => run(source, flags, remote))
  console.error('affix: With no --server, rows that were imported before count as new.')
  await run(source, flags, null).catch((error: unknown) => {
    throw error instanceof AffixClientError ? new SetupError(printable(error.detail)) : error
  })
}

async function run(source: ImportSource, flags: ImportFlags, remote: Remote | null): Promise<void> {
  const startedAt = performance.now()
  const controller = stoppedBySignals()
  const { signal } = controller
  const board = new Board([], true)
  const say = (text: string): void => board.print(process.stderr, printable(`affix: ${text}`))
  let faults = 0
  const report = new Report(flags.results, (entry, detail) => {
    if (flags.results === undefined || ++faults <= FAULTS_PRINTED) say(`${source.nameOf(entry)}: ${detail}`)
    else if (faults === FAULTS_PRINTED + 1) say(`Further faults and warnings are only in ${flags.results}.`)
  })
  const importing: Importing = {
    source,
    report,
    board,
    signal,
    flags,
    connection: remote?.connection ?? null,
  }
  const told = new Set<string>()
  const exitEarly = (): void => {
    board.close()
    exitIfSignalled(signal, 'Nothing was sent.')
  }

  board.status = 'Reading'
  board.keepLog()
  try {
    // Until the first row is sent, there is nothing to wait for or to write.
    signal.addEventListener('abort', exitEarly)
    const entries = await readEntries(importing, (notice) => {
      if (!told.has(notice)) say(notice)
      told.add(notice)
    })
    if (entries.count === 0) throw new SetupError('There is no row to import.')
    const plan = await makePlan(importing, entries)
    signal.removeEventListener('abort', exitEarly)
    await carryOut(importing, plan, flags.dryRun ? null : remote, (cause) => controller.abort(cause))
  } finally {
    board.close()
  }

  report.write()
  const { counts, bytes } = report
  if (flags.json) await print(`${jsonText({ ...counts, bytes })}\n`)
  exitIfSignalled(signal, report.summary())
  const took = `It took ${timeText((performance.now() - startedAt) / 1000)}.`
  console.error(`${report.summary()} ${flags.dryRun ? 'This was a dry run, and nothing was sent.' : took}`)
  signal.throwIfAborted()
  if (counts.failed + counts.waiting > 0) process.exitCode = 1
}
