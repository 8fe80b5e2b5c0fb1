// Holds the embedded Postgres as a server does, in a process that a test can kill: MODULE DATA_DIR.
import { pathToFileURL } from 'node:url'

const [module, dataDir] = process.argv.slice(2)
const { openEmbeddedPostgres } = await import(pathToFileURL(module))
const postgres = await openEmbeddedPostgres(dataDir, { role: 'server' }).catch((error) => {
  console.error(`${error.name}: ${error.message}`)
  process.exit(1)
})
const alive = setInterval(() => {}, 1000)
process.on('SIGTERM', () => postgres.stop().then(() => clearInterval(alive)))
console.log(postgres.url)
