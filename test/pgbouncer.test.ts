import { once } from 'node:events'
import { chmod, readFile, writeFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { describe, expect, it } from 'vitest'
import { repository, startAffix } from './support/affix.js'
import { mainJob } from './support/main-job.js'
import { startNginx } from './support/nginx.js'
import { has, pathOf } from './support/parts.js'
import { query, startPostgres } from './support/postgres.js'
import { freePort, isListening, onCleanup, startProcess, tempDir } from './support/processes.js'

/** PgBouncer before a database made as docs/deployment.md says, whose owner is no superuser. */
async function startPgBouncer(mode, poolSize) {
  const [postgres, port, dir] = [await startPostgres(), await freePort(), tempDir()]
  const [, sql] = /```sql\n(.*?)\n```/s.exec(await readFile(join(repository, 'docs/deployment.md'), 'utf8'))
  // The test's superuser already has the page's name.
  for (const statement of sql.replaceAll('affix', 'erp').split('\n')) await query(postgres.url, statement)
  const config = `
[databases]
affix = host=127.0.0.1 port=${postgres.port} dbname=erp user=erp
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = ${mode}
default_pool_size = ${poolSize}
; Wipes the session after every transaction, so that nothing can rely on it by luck.
server_reset_query_always = 1
`
  await writeFile(join(dir, 'pgbouncer.ini'), config)
  await chmod(dir, 0o755)
  const notRoot = process.getuid() === 0 ? ['-u', 'nobody'] : []
  const pgbouncer = startProcess([pathOf('pgbouncer'), ...notRoot, join(dir, 'pgbouncer.ini')])
  await pgbouncer.until(() => isListening(port))
  return { url: `postgres://erp@127.0.0.1:${port}/affix` }
}

async function startReceiver() {
  const bodies = []
  const server = createServer(async (request, response) => {
    bodies.push(await text(request))
    response.end()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onCleanup(() => server.close())
  return { url: `http://127.0.0.1:${server.address().port}`, bodies }
}

describe.skipIf(!has('pgbouncer') || !has('nginx')).each([
  ['session', 50],
  ['transaction', 4],
])('through PgBouncer in %s mode', (mode, poolSize) => {
  it('two instances migrate at once, share uploads, send webhooks and run commands', {
    timeout: 180_000,
  }, async () => {
    const [pgbouncer, receiver] = await Promise.all([startPgBouncer(mode, poolSize), startReceiver()])
    const secret = `whsec_${Buffer.alloc(32, 7).toString('base64')}`
    const flags = ['--webhook-url', receiver.url, '--webhook-secret', secret]
    const options = { databaseUrl: pgbouncer.url, dataDir: tempDir(), flags }
    const instances = await Promise.all([startAffix(options), startAffix(options)])
    const nginx = await startNginx({ upstreams: instances.map(({ url }) => url) })

    const jobs = await Promise.all([1, 2, 3, 4, 5, 6].map(() => mainJob(nginx.url, { chunkSize: 500_000 })))
    for (const { attachment } of jobs)
      await expect.poll(() => receiver.bodies.join()).toContain(attachment.id)
    for (const command of ['sweep', 'verify', 'audit'])
      expect(await instances[0].run(command)).toMatchObject({ code: 0 })
    for (const instance of instances) expect(instance.logs()).not.toMatch(/"level":(50|"error")/)
  })
})
