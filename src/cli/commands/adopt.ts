import { Command } from 'commander'
import { addSettings, readSettings, STORE_SETTINGS } from '../settings.js'

const HELP = `
Give it the server's settings, and first stop the servers of any other database that uses the store.
It removes nothing: files that this database does not know stay, and \`affix verify\` lists them as orphaned.

Example:
  affix adopt --data-dir ./data`

export function adoptCommand(): Command {
  const command = new Command('adopt')
    .description("accept a restored or moved database as the store's own, so that it may remove files again")
    .option('--allow-missing', "go on although most of the database's files are not in the store")
    .addHelpText('after', HELP)
  return addSettings(command, STORE_SETTINGS).action(run)
}

async function run(flags: Record<string, unknown>): Promise<void> {
  const settings = readSettings(flags)
  const [{ openDatabase }, { openStore }, { adopt }] = await Promise.all([
    import('../../db/open.js'),
    import('../../storage/open.js'),
    import('../../pairing/adopt.js'),
  ])
  const database = await openDatabase(settings, { role: 'command' })
  try {
    const store = await openStore(settings, { readOnly: false })
    const adopting = adopt(database.db, store, { allowMissing: Boolean(flags.allowMissing) })
    const { standing, spared } = await adopting.finally(() => store.close())
    if (standing === 'current')
      return console.log(`The store "${store.name}" already belongs to this database.`)
    console.log(`The store "${store.name}" now belongs to this database. Run \`affix verify\` next.`)
    if (spared === 0) return
    console.log(
      `Uploads that were unfinished, unlinked or deleted, whose bytes will stay when they end: ${spared}.`,
    )
  } finally {
    await database.close()
  }
}
