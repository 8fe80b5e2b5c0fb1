// This folder runs a command's transfers, a few at once, and shows their progress in the terminal.

import { AffixClientError, failedWith } from '../../client/error.js'
import type { Receipt } from '../../client/types.js'
import { printable } from '../../printable.js'
import { countText, jsonText, sizeText, timeText } from '../format.js'
import { onceInAWhile, print, type Remote, retryLine } from '../remote/connect.js'
import { Sorter } from '../sorting/sorter.js'
import { Board, type Item, type Row } from './board.js'
import { describe, type Failure, isGone, stopReason } from './failures.js'
import { exitIfSignalled, stoppedBySignals } from './signals.js'

export interface Progressing {
  row: Row
  signal: AbortSignal
  onRetry(error: AffixClientError): void
}

/** One file to move. */
export interface Job extends Item {
  path: string | null
  run(progressing: Progressing): Promise<Receipt>
}

export interface JobOptions {
  parallel: number
  json?: boolean
  /** Standard output carries a file's bytes, and nothing else. */
  isOutputTaken?: boolean
  /** The summary's first word, such as "Attached". */
  verb: string
  /** Where the summary says that the files went, such as "to invoice/42". */
  place: string
}

export class Totals {
  count = 0
  bytes = 0
  /** The first few, which decide how wide the board's column of names is. */
  readonly first: Item[] = []

  constructor(items: Item[] = []) {
    for (const item of items) this.add(item)
  }

  add({ name, size }: Item): void {
    this.bytes += size
    if (this.count++ < 1000) this.first.push({ name, size })
  }
}

/** Jobs that are made one at a time, because there may be too many to hold. */
export interface JobStream {
  totals: Totals
  jobs: Iterator<Job>
}

interface Outcome {
  path: string | null
  attachment: Receipt | null
  error: Failure | null
}

/** Runs a few jobs at once and reports each. Only a fault that all the rest would share stops them. */
export async function runJobs(remote: Remote, work: Job[] | JobStream, options: JobOptions): Promise<void> {
  const startedAt = performance.now()
  const { totals, jobs } = Array.isArray(work) ? { totals: new Totals(work), jobs: work.values() } : work
  const board = new Board(totals.first, !(options.isOutputTaken && process.stdout.isTTY))
  if (totals.count > totals.first.length) board.expect(totals.count, totals.bytes)
  const outcomes = new Sorter<Outcome>()
  const running = new Map<number, Job>()
  const done = new Totals()
  const controller = stoppedBySignals()
  const { signal } = controller
  const tellRetry = onceInAWhile((error) => board.print(process.stderr, retryLine(error)))
  let started = 0

  function settle(index: number, outcome: Outcome): void {
    if (running.delete(index) && options.json) outcomes.add([index], outcome)
  }

  async function run(index: number, job: Job): Promise<void> {
    running.set(index, job)
    const row = board.start(job)
    const onRetry = (error: AffixClientError): void => {
      const isVerifying = failedWith(error, 'upload_verifying')
      row.note(isVerifying ? 'verifying' : 'waiting to try again')
      if (!isVerifying || !board.isLive) tellRetry(error)
    }
    const { path } = job
    try {
      const attachment = await job.run({ row, signal, onRetry }).finally(() => board.end(row))
      settle(index, { path, attachment, error: null })
      const size = attachment.size ?? job.size
      done.add({ name: job.name, size })
      const line = `${attachment.id}  ${sizeText(size).padStart(7)}  ${path}`
      if (!options.json && !options.isOutputTaken) board.print(process.stdout, printable(line))
    } catch (error) {
      if (signal.aborted) return
      if (!(error instanceof AffixClientError) || (await isShared(remote, error)))
        return controller.abort(error)
      settle(index, { path, attachment: null, error: describe(error) })
      const about =
        error.detail.includes(`${path}:`) || error.detail.startsWith(`${path} `)
          ? ''
          : `${path ?? job.name}: `
      board.print(process.stderr, printable(`affix: ${about}${error.detail}`))
    }
  }

  // With no `return` of its own, this goes on for the others when one loop over it ends early.
  const waiting = { [Symbol.iterator]: () => ({ next: () => jobs.next() }) }
  async function takeJobs(): Promise<void> {
    for (const job of waiting) {
      await run(started++, job)
      if (signal.aborted) return
    }
  }

  // A job may be stuck where no signal reaches, such as opening a pipe that has no writer.
  const stopped = new Promise((resolve) => signal.addEventListener('abort', resolve))
  const workers = Array.from({ length: Math.min(options.parallel, totals.count) }, takeJobs)
  await Promise.race([Promise.all(workers), stopped])
  board.close()

  if (options.json) {
    const undone = ({ path }: Job): Outcome => ({ path, attachment: null, error: stopReason(signal) })
    for (const [index, job] of running) settle(index, undone(job))
    for (const job of waiting) outcomes.add([started++], undone(job))
    await printArray(outcomes.sorted())
  }
  const summary = summarise(done, totals.count, options, (performance.now() - startedAt) / 1000)
  exitIfSignalled(signal, summary)
  if (signal.aborted) {
    if (done.count > 0) console.error(summary)
    throw signal.reason
  }
  const failed = totals.count - done.count
  if (failed > 0) process.exitCode = 1
  if (failed === 0 && !options.json) console.error(summary)
  else if (failed > 0 && totals.count > 1) console.error(`${summary} ${failed} failed.`)
}

async function isShared(remote: Remote, error: AffixClientError): Promise<boolean> {
  const isRefusal =
    error.status === 401 || ['forbidden', 'invalid_entity', 'invalid_option'].includes(error.code)
  return isRefusal || isGone(remote, error)
}

async function printArray(items: Iterable<unknown>): Promise<void> {
  let lead = '['
  for (const item of items) {
    if (!(await print(lead + jsonText([item]).slice(1, -2)))) return
    lead = ','
  }
  await print(lead === '[' ? '[]\n' : '\n]\n')
}

function summarise(done: Totals, count: number, { verb, place }: JobOptions, seconds: number): string {
  const files = `${done.count < count ? `${done.count} of ` : ''}${countText(count, 'file')}`
  if (done.count === 0) return printable(`${verb} ${files} ${place}.`)
  return printable(`${verb} ${files} (${sizeText(done.bytes)}) ${place} in ${timeText(seconds)}.`)
}
