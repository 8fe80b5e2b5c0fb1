import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathOf } from './parts.js'
import { freePort, isListening, type Started, startProcess, tempDir } from './processes.js'

/** Harmless text, which this clamd alone takes for malware. */
export const MARKER = 'affix-test-malware-marker-7f3a91c2'
export const SIGNATURE = 'Affix.Test.Marker'

/** A real clamd that knows one signature, on a loopback port and a socket. `settings` are lines of clamd.conf. */
export async function startClamd(settings: string[] = []) {
  const folder = tempDir('clamd')
  const [port, socket, config] = [await freePort(), join(folder, 'socket'), join(folder, 'clamd.conf')]
  writeFileSync(join(folder, 'test.ndb'), `${SIGNATURE}:0:*:${Buffer.from(MARKER).toString('hex')}\n`)
  const lines = [
    ...['Foreground yes', `DatabaseDirectory ${folder}`, `TemporaryDirectory ${folder}`],
    ...['TCPAddr 127.0.0.1', `TCPSocket ${port}`, `LocalSocket ${socket}`, ...settings],
  ]
  writeFileSync(config, `${lines.join('\n')}\n`)
  let current: Started
  async function start() {
    current = startProcess([pathOf('clamd'), '--config-file', config])
    await current.until(() => isListening(port))
  }
  await start()
  return {
    address: `127.0.0.1:${port}`,
    socket,
    start,
    stop: () => current.end(),
    signal: (name: NodeJS.Signals) => current.signal(name),
  }
}
