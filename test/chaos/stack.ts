import { startS3Proxy } from '../storage/s3-proxy.js'
import { startAffix } from '../support/affix.js'
import { createBucket } from '../support/ceph.js'
import { startPostgres } from '../support/postgres.js'
import { onCleanup } from '../support/processes.js'
import { startGateway } from './gateway.js'
import { startPostgresProxy } from './postgres-proxy.js'
import type { Random } from './random.js'

export type Stack = Awaited<ReturnType<typeof startStack>>

/** Three instances behind a gateway, on a Postgres of their own. Every link passes a proxy that can break it. */
export async function startStack(store: 'disk' | 's3', random: Random) {
  const [postgres, bucket] = await Promise.all([startPostgres(), store === 's3' ? createBucket() : undefined])
  const postgresProxy = await startPostgresProxy(postgres.url)
  const s3Proxy = bucket && (await startS3Proxy(bucket.endpoint))
  const s3 = bucket && s3Proxy && { ...bucket, endpoint: s3Proxy.url }
  // Sweeps race with the uploads and with each other.
  const flags = ['--sweep-interval', '2s', '--log-level', 'warn']
  const first = await startAffix({ databaseUrl: postgresProxy.url, s3, flags })
  const others = await Promise.all([1, 2].map(() => startAffix({ like: first, flags })))
  const instances = [first, ...others]
  const gateway = await startGateway(
    instances.map(({ url }) => url),
    random,
  )
  onCleanup(() => Promise.all([gateway.close(), postgresProxy.close(), s3Proxy?.close()]))
  /** What a fault itself saw go wrong. */
  const violations: string[] = []
  return { violations, first, instances, gateway, postgres, postgresProxy, bucket, s3Proxy }
}
