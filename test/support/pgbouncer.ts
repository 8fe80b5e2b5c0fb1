import { chmod, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { repository } from './affix.js'
import { pathOf } from './parts.js'
import { query, startPostgres } from './postgres.js'
import { freePort, isListening, startProcess, tempDir } from './processes.js'

/** PgBouncer before a database made as docs/guides/deployment.md says, whose owner is no superuser. */
export async function startPgBouncer(mode, poolSize) {
  const [postgres, port, dir] = [await startPostgres(), await freePort(), tempDir()]
  const [, sql] = /```sql\n(.*?)\n```/s.exec(
    await readFile(join(repository, 'docs/guides/deployment.md'), 'utf8'),
  )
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
  return { url: `postgres://erp@127.0.0.1:${port}/affix`, postgresUrl: postgres.url }
}
