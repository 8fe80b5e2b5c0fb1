import { expect, test } from 'vitest'
import { connect } from '../../src/db/connection.js'
import { IS_DUE } from '../../src/uploads/ending/expire-idle.js'
import { wakeFinals } from '../../src/uploads/receiving/concatenate.js'
import { startAffix } from '../support/affix.js'
import { client, succeeded } from '../support/http.js'
import { withRowsRead } from '../support/large-database.js'
import { onCleanup } from '../support/processes.js'
import { idOf, tus } from '../support/tus.js'

test('1,000 abandoned partials and 25 finals that name them are little work, and all expire', {
  timeout: 180_000,
}, async () => {
  const affix = await startAffix({ flags: ['--sweep-interval', '1d'] })
  const db = connect({ connectionString: affix.databaseUrl })
  onCleanup(() => db.destroy())
  const t = tus(client(affix))
  const urls = []
  while (urls.length < 1000)
    urls.push(
      ...(await Promise.all(
        Array.from({ length: 50 }, () => t.create(null, 1, { 'Upload-Concat': 'partial' })),
      )),
    )
  const final = { 'Upload-Concat': `final;${urls.map((url) => new URL(url).pathname).join(' ')}` }
  for (let n = 0; n < 25; n++) succeeded(await t.post(`a/${n}`, final))
  succeeded(await t.patch(urls[0], 0, 'a'))
  await affix.stop()

  // With no locks in its context, this would fail if it set off a final.
  const woken = await withRowsRead(db, (trx) => wakeFinals({ db: trx }, idOf(urls[0])))
  expect(woken.read).toBeLessThan(500)

  await affix.sql("update affix.uploads set expires_at = now() - interval '1s'")
  const due = await withRowsRead(db, (trx) =>
    trx.selectFrom('affix.uploads').select('id').where(IS_DUE).execute(),
  )
  expect(due.result).toHaveLength(1025)
  expect(due.read).toBeLessThan(5000)

  expect(JSON.parse((await affix.run('sweep', '--json')).stdout)).toMatchObject({ expired: 1025, failed: 0 })
})
