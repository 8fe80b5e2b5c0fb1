import { basename, join } from 'node:path'
import { AffixClientError, failedWith } from '../../client/error.js'
import type { Attachment } from '../../client/types.js'
import { SetupError } from '../../errors.js'
import { printable } from '../../printable.js'
import { type Job, runJobs } from '../progress/run-jobs.js'
import { pagesOf, type Remote, withRemote } from './connect.js'
import { namesFor } from './names.js'
import { entityIn, type RemoteFlags } from './options.js'
import { receiveToOutput } from './receive.js'
import { save } from './save.js'

export interface DownloadFlags extends RemoteFlags {
  field?: string
  dir?: string
  output?: string
  force?: boolean
  parallel: number
}

const ID = /^\{?([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})\}?$/i

export function runDownload(targets: string[], flags: DownloadFlags): Promise<void> {
  const { dir = '.', output } = flags
  const stray = targets.find((target) => !ID.test(target.trim()) && !entityIn(target))
  if (stray !== undefined)
    throw new SetupError(
      printable(`"${stray}" is neither an attachment's id nor an entity such as invoice/42.`),
    )
  if (output === '-' && flags.json) throw new SetupError('--json and --output - both need standard output.')
  for (const flag of ['field', 'dir', 'output'] as const)
    if (flags[flag]?.trim() === '')
      throw new SetupError(`--${flag} is empty. Give it a value, or leave it out.`)

  return withRemote(flags, async (remote) => {
    const found = new Map<string, Attachment>()
    const failures: Job[] = []
    for (const target of targets) {
      try {
        for (const attachment of await find(remote, target, flags.field)) found.set(attachment.id, attachment)
      } catch (error) {
        if (!failedWith(error, 'not_found', 'external_attachment')) throw error
        failures.push({ name: target, path: null, size: 0, run: () => Promise.reject(error) })
      }
    }
    if (output !== undefined && found.size > 1)
      throw new SetupError(`--output is for one attachment, and ${found.size} are found. Use --dir.`)
    const attachments = [...found.values()].sort((a, b) => Date.parse(a.createdAt) - Date.parse(b.createdAt))
    const jobs = namesFor(attachments).map((name, index) =>
      jobFor(remote, attachments[index] as Attachment, output ?? join(dir, name), flags),
    )
    const isOutputTaken = output === '-'
    const place = isOutputTaken ? 'to standard output' : `to ${output ?? flags.dir ?? 'this folder'}`
    await runJobs(remote, [...failures, ...jobs], { ...flags, isOutputTaken, verb: 'Saved', place })
  })
}

/** The stored files that an argument names. */
async function find(
  { connection }: Remote,
  target: string,
  field: string | undefined,
): Promise<Attachment[]> {
  const id = ID.exec(target.trim())?.[1]
  if (id) {
    const attachment = await connection.json<Attachment>({ method: 'GET', path: `/v1/attachments/${id}` })
    if (attachment.url === null) return [attachment]
    throw new AffixClientError('external_attachment', `It is a link to ${attachment.url}, not a stored file.`)
  }
  const files: Attachment[] = []
  const fields = new Set<string>()
  for await (const { items } of pagesOf(connection, { ...entityIn(target), field })) {
    for (const item of items) {
      // Held versions that were replaced follow the current one in the list. They are downloaded by their ids.
      if (item.field !== null && fields.has(item.field)) continue
      if (item.field !== null) fields.add(item.field)
      if (item.url === null) files.push(item)
      else console.error(printable(`affix: Skipped ${item.id}: it is a link to ${item.url}`))
    }
  }
  if (files.length > 0) return files.reverse()
  throw new AffixClientError('not_found', `It has no file${field ? ` in the field ${field}` : 's'}.`)
}

function jobFor(remote: Remote, attachment: Attachment, path: string, flags: DownloadFlags): Job {
  return {
    name: path === '-' ? (attachment.filename ?? attachment.id) : basename(path),
    path,
    size: attachment.size ?? 0,
    async run(progressing) {
      const download = { ...progressing, remote, attachment }
      await (flags.output === '-' ? receiveToOutput(download) : save(download, path, flags.force === true))
      return attachment
    },
  }
}
