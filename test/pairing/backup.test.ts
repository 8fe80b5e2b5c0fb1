import { randomBytes } from 'node:crypto'
import { readFile, symlink } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { affixMain, repository, startAffix } from '../support/affix.js'
import { postgresPid } from '../support/embedded.js'
import { client } from '../support/http.js'
import { expectAttached, mainJob } from '../support/main-job.js'
import { has, stores } from '../support/parts.js'
import { createDatabase, startPostgres } from '../support/postgres.js'
import { mustRun, startProcess, tempDir } from '../support/processes.js'
import { tus } from '../support/tus.js'

const PG_BIN = '/usr/lib/postgresql/15/bin'
const page = await readFile(join(repository, 'docs/guides/backup.md'), 'utf8')
const bin = tempDir()
await symlink(affixMain, join(bin, 'affix'))

/** The shell blocks under a heading of the page. */
function commands(heading) {
  const section = page.split('\n## ').find((text) => text.startsWith(`${heading}\n`))
  return [...section.matchAll(/```sh\n(.*?)```/gs)].map(([, script]) => script)
}

const shell = (script, env) => [
  ['sh', '-ec', script],
  { cwd: tempDir(), env: { PATH: `${bin}:${PG_BIN}:${process.env.PATH}`, HOME: bin, ...env } },
]
const sh = (script, env) => mustRun(...shell(script, env))

/** Half of an upload; gives its path. */
async function leaveUnfinished(affix, half) {
  const tusClient = tus(client(affix))
  const location = await tusClient.create('invoice/half', half.length * 2)
  expect((await tusClient.patch(location, 0, half)).status).toBe(204)
  return new URL(location).pathname
}

describe('the backup page, on the embedded Postgres', { timeout: 240_000 }, () => {
  it('restores a tar into another folder, where an unfinished upload goes on', async () => {
    const affix = await startAffix({ embedded: true })
    const { id, bytes } = await mainJob(affix.url)
    const half = randomBytes(1000)
    const unfinished = await leaveUnfinished(affix, half)
    await affix.stop()

    const [backUp, restore] = commands('Embedded Postgres')
    const [BACKUP, dataDir] = [tempDir(), join(tempDir(), 'restored data')]
    await sh(backUp, { BACKUP, DATA: affix.dataDir })
    await sh(restore, { BACKUP, DATA: dataDir })

    const restored = await startAffix({ embedded: true, dataDir })
    await expectAttached(restored.url, id, bytes)
    await tus(client(restored)).patch(unfinished, half.length, half)
    await expectAttached(restored.url, 'half', Buffer.concat([half, half]))
  })

  it.skipIf(!has('postgres-15'))(
    'starts from a snapshot while the original runs, and lets psql in',
    async () => {
      const affix = await startAffix({ embedded: true })
      const { id, bytes } = await mainJob(affix.url)

      // A copy taken while every writer is paused is what a snapshot holds.
      const postgres = String(postgresPid(affix.dataDir))
      const children = await mustRun(['ps', '-o', 'pid=', '--ppid', postgres])
      const writers = [affix.pid, postgres, ...children.trim().split(/\s+/)].join(' ')
      const dataDir = join(tempDir(), 'snapshot')
      const snapshot = `trap 'kill -CONT ${writers} || :' EXIT; kill -STOP ${writers} || :; cp -a "$DATA" "$COPY"`
      await sh(snapshot, { DATA: affix.dataDir, COPY: dataDir })

      await expectAttached((await startAffix({ embedded: true, dataDir })).url, id, bytes)
      const [, connection] = /`pg_dump (-h .*) -Fc postgres`/.exec(page)
      const count = `psql ${connection} -Atc 'select count(*) from affix.attachments' postgres`
      expect(await sh(count, { DATA: affix.dataDir })).toBe('1\n')
    },
  )
})

describe.skipIf(!['postgres-15', 'rsync', 'rclone'].every(has)).each(stores)(
  'the backup page, on %s',
  (store) => {
    const settings = ({ dataDir, databaseUrl, s3 }) => ({
      DATA: dataDir,
      AFFIX_DATA_DIR: dataDir,
      DATABASE_URL: databaseUrl,
      ...(s3 && {
        ...s3.env,
        BUCKET: s3.bucket,
        AFFIX_S3_BUCKET: s3.bucket,
        AFFIX_S3_ENDPOINT: s3.endpoint,
        RCLONE_CONFIG_S3_TYPE: 's3',
        RCLONE_CONFIG_S3_PROVIDER: 'Ceph',
        RCLONE_CONFIG_S3_ENDPOINT: s3.endpoint,
        RCLONE_CONFIG_S3_ACCESS_KEY_ID: s3.env.AWS_ACCESS_KEY_ID,
        RCLONE_CONFIG_S3_SECRET_ACCESS_KEY: s3.env.AWS_SECRET_ACCESS_KEY,
      }),
    })

    it('restores a dump and a later copy of the files, taken from a running server', {
      timeout: 300_000,
    }, async () => {
      // Debian's pg_dump reads no newer server.
      const postgres = await startPostgres({ bin: PG_BIN })
      const affix = await startAffix({ store, databaseUrl: await createDatabase(postgres.url) })
      const kept = await mainJob(affix.url, { bytes: randomBytes(12_000_000), chunkSize: 4 * 2 ** 20 })
      const unfinished = await leaveUnfinished(affix, randomBytes(9_000_000))

      const [dump, restoreDump] = commands('Your own Postgres')
      const [copy, restoreCopy] = commands(store === 's3' ? 'Files on S3' : 'Files on disk')
      const BACKUP = tempDir()
      await sh(dump, { BACKUP, ...settings(affix) })
      const late = await mainJob(affix.url)
      await sh(copy, { BACKUP, ...settings(affix) })
      await affix.stop()
      if (affix.s3)
        await sh(
          'rclone delete "s3:$BUCKET" && rclone backend cleanup "s3:$BUCKET" -o max-age=0s',
          settings(affix),
        )

      const target = { dataDir: tempDir(), databaseUrl: await createDatabase(postgres.url), s3: affix.s3 }
      await sh(restoreDump + restoreCopy, { BACKUP, ...settings(target) })
      const { stdout } = await startProcess(...shell(commands('After a restore')[0], settings(target))).exited
      expect(stdout.match(/^(orphaned|missing|altered|unreadable)\b.*/gm)).toEqual([
        expect.stringMatching(new RegExp(`^orphaned.*${late.attachment.uploadId}`)),
      ])

      const restored = await startAffix(target)
      await expectAttached(restored.url, kept.id, kept.bytes)
      expect((await tus(client(restored)).head(unfinished)).status).toBe(410)
      await expect(restored.sql('delete from affix.events')).rejects.toThrow('append-only')
      await mainJob(restored.url)
    })

    it('restores files into a store that is in use without undoing anything there', async () => {
      const affix = await startAffix({ store })
      const half = randomBytes(1000)
      const unfinished = await leaveUnfinished(affix, half)
      const [copy, restoreCopy] = commands(store === 's3' ? 'Files on S3' : 'Files on disk')
      const env = { BACKUP: tempDir(), ...settings(affix) }
      await sh(copy, env)
      await tus(client(affix)).patch(unfinished, half.length, half)
      await sh(restoreCopy, env)
      await expectAttached(affix.url, 'half', Buffer.concat([half, half]))
    })
  },
)
