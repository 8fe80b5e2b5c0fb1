import { basename, join } from 'node:path'
import { failedWith } from '../../client/error.js'
import { SetupError } from '../../errors.js'
import { type Job, runJobs, Totals } from '../progress/run-jobs.js'
import { Sorter } from '../sorting/sorter.js'
import { type Remote, withRemote } from './connect.js'
import { Layout, type Placed } from './layout.js'
import type { RemoteFlags } from './options.js'
import { receiveToOutput } from './receive.js'
import { save } from './save.js'
import { attachmentsOf, parseTarget, spansEntities, type TargetFlags } from './targets.js'
import { writeManifest } from './write-manifest.js'

export interface DownloadFlags extends RemoteFlags, TargetFlags {
  dir?: string
  output?: string
  relativePaths?: boolean
  force?: boolean
  parallel: number
}

export function runDownload(args: string[], flags: DownloadFlags): Promise<void> {
  const { output, manifest } = flags
  const targets = args.map(parseTarget)
  checkFlags(flags)

  return withRemote(flags, async (remote) => {
    const layout = new Layout({ byEntity: targets.some(spansEntities), relativePaths: flags.relativePaths })
    const failures: Job[] = []
    for (const [index, target] of targets.entries()) {
      try {
        for await (const item of attachmentsOf(remote.connection, target, flags)) layout.add(item, index)
      } catch (error) {
        if (!failedWith(error, 'not_found', 'external_attachment')) throw error
        failures.push({ name: target.text, path: null, size: 0, run: () => Promise.reject(error) })
      }
    }

    const totals = new Totals(failures)
    const files = new Sorter<Placed>()
    const rows = new Sorter<Placed>()
    let count = 0
    for (const placed of layout.placed()) {
      count++
      if (manifest !== undefined) rows.add([count], placed)
      if (placed.attachment.url !== null) continue
      files.add([count], placed)
      totals.add(jobFor(remote, placed, flags))
    }
    if (output !== undefined && count > 1)
      throw new SetupError(`--output is for one attachment, and ${count} are found. Use --dir.`)
    // It lists what is meant to be saved, so that importing an unfinished download reports the missing files.
    if (manifest !== undefined && count > 0) await writeManifest(manifest, rows.sorted(), flags)

    function* jobs(): Generator<Job> {
      yield* failures
      for (const placed of files.sorted()) yield jobFor(remote, placed, flags)
    }
    const isOutputTaken = output === '-'
    const place = isOutputTaken ? 'to standard output' : `to ${output ?? flags.dir ?? 'this folder'}`
    await runJobs(remote, { totals, jobs: jobs() }, { ...flags, isOutputTaken, verb: 'Saved', place })
  })
}

function checkFlags({ json, field, dir, output, manifest }: DownloadFlags): void {
  if (output === '-' && json) throw new SetupError('--json and --output - both need standard output.')
  if (manifest === '-')
    throw new SetupError("--manifest needs a file's name, since its paths start from there.")
  for (const [flag, value] of Object.entries({ field, dir, output, manifest }))
    if (value?.trim() === '') throw new SetupError(`--${flag} is empty. Give it a value, or leave it out.`)
}

function jobFor(remote: Remote, { attachment, path: below }: Placed, flags: DownloadFlags): Job {
  const { output, dir = '.', force = false } = flags
  const path = output ?? join(dir, ...below)
  return {
    name: output === '-' ? (attachment.filename ?? attachment.id) : basename(path),
    path,
    size: attachment.size ?? 0,
    async run(progressing) {
      const download = { ...progressing, remote, attachment }
      if (output === '-') await receiveToOutput(download)
      else await save(download, path, force, output === undefined ? below.length - 1 : 0)
      return attachment
    },
  }
}
