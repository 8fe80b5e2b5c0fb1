import { randomBytes } from 'node:crypto'
import { lutimes, rm, symlink } from 'node:fs/promises'
import { DATABASE, USER } from './cluster.js'

export const PORT = 5432
export const SOCKET = `.s.PGSQL.${PORT}`
// The limit of macOS; Linux allows four bytes more.
const MAX_SOCKET_PATH_BYTES = 103
const HOUR_MS = 3_600_000

export interface ConnectionConfig {
  host: string
  port: number
  user: string
  password: string
  database: string
  ssl: false
}

export interface Address {
  config: ConnectionConfig
  url: string
  close(): Promise<void>
}

/** How this process reaches the socket in `folder`: directly, or by a short link if the path is too long. */
export async function openAddress(folder: string): Promise<Address> {
  // libpq would read a comma as a list of hosts.
  if (Buffer.byteLength(`${folder}/${SOCKET}`) <= MAX_SOCKET_PATH_BYTES && !folder.includes(','))
    return { ...describe(folder), close: async () => {} }

  const link = `/tmp/affix-${randomBytes(12).toString('hex')}`
  await symlink(folder, link)
  // Cleaners of /tmp remove what looks unused.
  const refresh = setInterval(() => lutimes(link, new Date(), new Date()).catch(() => {}), HOUR_MS).unref()
  return {
    ...describe(link),
    async close() {
      clearInterval(refresh)
      await rm(link, { force: true })
    },
  }
}

function describe(host: string): Omit<Address, 'close'> {
  // There is no password: Postgres has no TCP port, and only the owner can enter the socket's folder.
  return {
    config: { host, port: PORT, user: USER, password: '', database: DATABASE, ssl: false },
    url: `postgres://${USER}@localhost:${PORT}/${DATABASE}?host=${encodeURIComponent(host)}&sslmode=disable`,
  }
}
