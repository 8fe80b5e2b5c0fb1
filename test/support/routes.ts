import { createAffix } from '../../src/index.js'
import { createDatabase } from './postgres.js'
import { tempDir } from './processes.js'

/** Every method and path that the app serves, as `GET /v1/uploads/{id}`. It asks the app, not its description. */
export async function servedRoutes() {
  const affix = await createAffix({
    databaseUrl: await createDatabase(),
    dataDir: tempDir('data'),
    logLevel: 'silent',
  })
  const paths = new Set(
    affix.app.routes.map(({ path }) =>
      path
        .replace(':end{$}', '')
        .replace(/:(\w+)(\{.*?\})?/g, '{$1}')
        .replace(/(.)\/$/, '$1'),
    ),
  )
  const served: string[] = []
  for (const path of paths) {
    // No route takes this method, so each answers with those that it does take.
    const { headers } = await affix.app.request(`http://localhost${path.replace(/\{\w+\}/g, 'x')}`, {
      method: 'PURGE',
    })
    served.push(...(headers.get('allow') ?? 'UNKNOWN').split(', ').map((method) => `${method} ${path}`))
  }
  await affix.close()
  return served
}
