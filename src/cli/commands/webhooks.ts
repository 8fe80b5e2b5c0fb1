import { Argument, Command } from 'commander'
import { SetupError } from '../../errors.js'
import type { Failure } from '../../events/webhooks/queue.js'
import { quote } from '../../input/text.js'
import { printable } from '../../printable.js'
import { printAll } from '../print.js'
import { addSettings, DATABASE_SETTINGS, readSettings } from '../settings.js'

type Action = 'list' | 'replay' | 'discard'
type Flags = { all?: boolean; json?: boolean }

export function webhooksCommand(): Command {
  const command = new Command('webhooks')
    .description('list the webhooks that have failed, and replay or discard them')
    .addArgument(
      new Argument('[action]', 'what to do').choices(['list', 'replay', 'discard']).default('list'),
    )
    .argument('[event...]', 'the ids of the events to replay or discard')
    .option('--all', 'replay or discard every failure')
    .option('--json', 'print JSON, a line for each failure')
    .addHelpText(
      'after',
      `
A replayed webhook is sent by a running server, with its original webhook-id.

Examples:
  affix webhooks
  affix webhooks replay --all
  affix webhooks discard 1041 1042`,
    )
  return addSettings(command, DATABASE_SETTINGS).action(run)
}

async function run(action: Action, eventIds: string[], flags: Flags): Promise<void> {
  const choices = Number(eventIds.length > 0) + Number(flags.all ?? false)
  if (action === 'list' && eventIds.length > 0) throw new SetupError('Only replay and discard take ids.')
  if (action !== 'list' && choices !== 1)
    throw new SetupError(`Give either the ids of the events to ${action}, or --all.`)
  const settings = readSettings(flags)
  const [{ openDatabase }, queue] = await Promise.all([
    import('../../db/open.js'),
    import('../../events/webhooks/queue.js'),
  ])
  const { db, close } = await openDatabase(settings, { role: 'command' })
  try {
    if (!(await queue.queueExists(db))) {
      throw new SetupError('This database has no webhooks: no server has run on it with --webhook-url.')
    }
    if (action === 'list') return await printAll((flags.json ? asJson : asTable)(queue.listFailures(db)))
    const done = await queue.settleFailures(db, action, flags.all ? 'all' : eventIds)
    const said = action === 'replay' ? 'Webhooks queued again' : 'Webhooks discarded'
    console.log(flags.json ? JSON.stringify({ eventIds: done }) : `${said}: ${done.length}.`)
    for (const id of eventIds.filter((id) => !done.includes(id))) {
      console.error(
        `affix: event ${printable(quote(id))} has no failed webhook, or it is being sent right now.`,
      )
      process.exitCode = 1
    }
  } finally {
    await close()
  }
}

async function* asJson(failures: AsyncIterable<Failure>): AsyncGenerator<string> {
  for await (const failure of failures) yield `${printable(JSON.stringify(failure))}\n`
}

async function* asTable(failures: AsyncIterable<Failure>): AsyncGenerator<string> {
  const widths = [8, 21, 20, 8, 20, 0]
  const line = (...cells: string[]): string =>
    `${cells.map((cell, n) => cell.padEnd(widths[n] as number)).join('  ')}\n`
  const second = (time: Date): string => time.toISOString().replace(/\.\d+/, '')
  let count = 0
  for await (const { eventId, type, createdAt, attempts, nextAttemptAt, error } of failures) {
    if (count++ === 0) yield line('EVENT', 'TYPE', 'CREATED', 'ATTEMPTS', 'NEXT ATTEMPT', 'ERROR')
    const next = nextAttemptAt ? second(nextAttemptAt) : 'none'
    yield line(
      eventId,
      type,
      second(createdAt),
      String(attempts),
      next,
      printable((error ?? '').replace(/\p{Cc}+/gu, ' ')),
    )
  }
  if (count === 0) yield 'No webhook has failed.\n'
}
