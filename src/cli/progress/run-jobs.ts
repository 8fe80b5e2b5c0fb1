import pLimit from 'p-limit'
import { AffixClientError, failedWith } from '../../client/error.js'
import { isPassing } from '../../client/retries.js'
import type { Attachment } from '../../client/types.js'
import { printable } from '../../printable.js'
import { countText, jsonText, sizeText, timeText } from '../format.js'
import { onceInAWhile, print, type Remote, retryLine } from '../remote/connect.js'
import { Board, type Item, type Row } from './board.js'
import { exitIfSignalled, stoppedBySignals } from './signals.js'

export interface Progressing {
  row: Row
  signal: AbortSignal
  onRetry(error: AffixClientError): void
}

/** One file to move. */
export interface Job extends Item {
  path: string | null
  run(progressing: Progressing): Promise<Attachment>
}

export interface JobOptions {
  parallel: number
  json?: boolean
  /** Standard output carries a file's bytes, and nothing else. */
  isOutputTaken?: boolean
  /** Such as "Attached". */
  verb: string
  /** Such as "to invoice/42". */
  place: string
}

interface Outcome {
  path: string | null
  attachment: Attachment | null
  error: { status: number | null; code: string; detail: string } | null
}

/** Runs a few jobs at once and reports each. Only a fault that all the rest would share stops them. */
export async function runJobs(remote: Remote, jobs: Job[], options: JobOptions): Promise<void> {
  const startedAt = performance.now()
  const board = new Board(jobs, !(options.isOutputTaken && process.stdout.isTTY))
  const outcomes = new Map<Job, Outcome>()
  const controller = stoppedBySignals()
  const { signal } = controller
  const tellRetry = onceInAWhile((error) => board.print(process.stderr, retryLine(error)))

  async function run(job: Job): Promise<void> {
    if (signal.aborted) return
    const row = board.start(job)
    const onRetry = (error: AffixClientError): void => {
      const isVerifying = failedWith(error, 'upload_verifying')
      row.note(isVerifying ? 'verifying' : 'waiting to try again')
      if (!isVerifying || !board.isLive) tellRetry(error)
    }
    const { path } = job
    try {
      const attachment = await job.run({ row, signal, onRetry }).finally(() => board.end(row))
      outcomes.set(job, { path, attachment, error: null })
      const line = `${attachment.id}  ${sizeText(attachment.size ?? 0).padStart(7)}  ${path}`
      if (!options.json && !options.isOutputTaken) board.print(process.stdout, printable(line))
    } catch (error) {
      if (signal.aborted) return
      if (!(error instanceof AffixClientError) || (await isShared(remote, error)))
        return controller.abort(error)
      outcomes.set(job, { path, attachment: null, error: describe(error) })
      const about =
        error.detail.includes(`${path}:`) || error.detail.startsWith(`${path} `)
          ? ''
          : `${path ?? job.name}: `
      board.print(process.stderr, printable(`affix: ${about}${error.detail}`))
    }
  }

  // A job may be stuck where no signal reaches, such as opening a pipe that has no writer.
  const stopped = new Promise((resolve) => signal.addEventListener('abort', resolve))
  await Promise.race([pLimit(options.parallel).map(jobs, run), stopped])
  board.close()

  const all = jobs.map((job) => outcomes.get(job) ?? unfinished(job, signal.reason))
  if (options.json) await print(`${jsonText(all)}\n`)
  const done = all.flatMap(({ attachment }) => attachment ?? [])
  const summary = summarise(done, jobs.length, options, (performance.now() - startedAt) / 1000)
  exitIfSignalled(signal, summary)
  if (signal.aborted) {
    if (done.length > 0) console.error(summary)
    throw signal.reason
  }
  const failed = jobs.length - done.length
  if (failed > 0) process.exitCode = 1
  if (failed === 0 && !options.json) console.error(summary)
  else if (failed > 0 && jobs.length > 1) console.error(`${summary} ${failed} failed.`)
}

async function isShared(remote: Remote, error: AffixClientError): Promise<boolean> {
  if (error.status === 401 || ['forbidden', 'invalid_entity', 'invalid_option'].includes(error.code))
    return true
  // A gateway may cut one file for what it holds, so only a server that is gone counts.
  return (
    isPassing(error) &&
    remote.greet().then(
      () => false,
      () => true,
    )
  )
}

function describe({ status, code, detail }: AffixClientError): Outcome['error'] {
  return { status, code, detail }
}

function unfinished({ path }: Job, reason: unknown): Outcome {
  const error =
    reason instanceof AffixClientError ? reason : new AffixClientError('stopped', 'The command was stopped.')
  return { path, attachment: null, error: describe(error) }
}

function summarise(done: Attachment[], count: number, { verb, place }: JobOptions, seconds: number): string {
  const files = `${done.length < count ? `${done.length} of ` : ''}${countText(count, 'file')}`
  if (done.length === 0) return printable(`${verb} ${files} ${place}.`)
  const bytes = done.reduce((sum, { size }) => sum + (size ?? 0), 0)
  return printable(`${verb} ${files} (${sizeText(bytes)}) ${place} in ${timeText(seconds)}.`)
}
