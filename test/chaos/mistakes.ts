import { setTimeout as sleep } from 'node:timers/promises'
import { copyDatabase } from '../support/database-copy.js'
import { eventually, send } from '../support/http.js'
import { query } from '../support/postgres.js'
import { unmount } from '../support/volume.js'
import type { Stack } from './stack.js'

// What an operator can do wrong. A file that is harmed shows in the checks at the end of the run.

/** Sweeps the store with a copy of the database, in which everything has long been due. */
export async function sweepCopy(
  { first, gateway, postgres, bucket, violations }: Stack,
  { exact }: { exact: boolean },
) {
  const copy = await copyDatabase(postgres.url, { exact })
  await query(copy, "update affix.uploads set expires_at = now() - interval '1 day'")
  await query(copy, "update affix.attachments set deleted_at = now() - interval '1 year'")
  // Until the marker has moved on, an exact copy is as good as its original. A hold moves it when no upload does.
  const [{ moved }] = await query(copy, "select moved_at + interval '1 ms' as moved from affix.stores")
  await eventually(async () => {
    if (
      !exact ||
      (await query(postgres.url, 'select from affix.stores where seen_at > $1', [moved])).length > 0
    )
      return true
    const [attachment] = await query(postgres.url, 'select id from affix.attachments limit 1')
    if (attachment) await send('PUT', `${gateway.url}/v1/attachments/${attachment.id}/hold`).catch(() => {})
  })
  const direct = bucket ? ['--s3-endpoint', bucket.endpoint] : []
  const { code, stdout, stderr } = await first.run('sweep', '--json', '--database-url', copy, ...direct)
  const { expired, purged, freed } = JSON.parse(stdout || '{}')
  if (code !== 1 || expired + purged + freed !== 0)
    violations.push(`a copy of the database swept: ${stdout}${stderr}`)
  await query(postgres.url, `drop database ${new URL(copy).pathname.slice(1)} with (force)`)
}

export async function loseVolume({ first, violations }: Stack) {
  const mount = unmount(first.dataDir)
  await sleep(1500)
  violations.push(...mount().map((name) => `${name} was written to the folder under the volume`))
}
