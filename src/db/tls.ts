import { X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { resolve } from 'node:path'
import pg from 'pg'
import { hasCode, messageOf, SetupError } from '../errors.js'

/** The parameters of a database URL that name a file, and the TLS option that each file fills. */
const FILES = { sslrootcert: 'ca', sslcert: 'cert', sslkey: 'key' }
const TLS_PARAMETERS = [...Object.keys(FILES), 'ssl', 'sslmode', 'sslnegotiation', 'uselibpqcompat']
const UNKNOWN_AUTHORITY = [
  'SELF_SIGNED_CERT_IN_CHAIN',
  'DEPTH_ZERO_SELF_SIGNED_CERT',
  'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
  'UNABLE_TO_GET_ISSUER_CERT',
  'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
  'CERT_SIGNATURE_FAILURE',
]

/**
 * The configuration for every connection to the user's Postgres. TLS is configured here and taken out of the URL: `pg`
 * would read its files again for each connection, and throw where nothing catches it if one is gone.
 */
export function configFromUrl(url: string): pg.ClientConfig {
  const [, address = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(url) ?? []
  const isTls = (pair: string): boolean => TLS_PARAMETERS.includes(pair.split('=')[0] ?? '')
  const pairs = query.split('&').filter(Boolean)
  const others = pairs.filter((pair) => !isTls(pair)).join('&')
  const parameters = tlsParameters(pairs.filter(isTls).join('&'))
  const connectionString = others ? `${address}?${others}` : address
  try {
    const files = Object.entries(FILES).flatMap(([parameter, option]) => {
      const path = parameters.get(parameter)
      return path ? [{ option, get: renewable(parameter, path) }] : []
    })
    // Neither client connects. One checks the address, and the other says what the parameters mean to `pg`.
    new pg.Client({ connectionString })
    const { ssl } = new pg.Client({ connectionString: `postgres://localhost?${parameters}` })
    for (const { option, get } of typeof ssl === 'object' ? files : [])
      Object.defineProperty(ssl, option, { get })
    const sslnegotiation = parameters.get('sslnegotiation')
    return { connectionString, ssl, ...(sslnegotiation && { sslnegotiation }) } as pg.ClientConfig
  } catch (error) {
    if (error instanceof SetupError) throw error
    const isMalformed = hasCode(error, 'ERR_INVALID_URL') || error instanceof URIError
    const advice = isMalformed ? ' Percent-encode characters such as # / ? in the password.' : ''
    throw new SetupError(`--database-url is not valid: ${messageOf(error).replace(/\.$/, '')}.${advice}`)
  }
}

function tlsParameters(query: string): URLSearchParams {
  // Of a parameter that is given twice, the last counts.
  const parameters = new URLSearchParams(Object.fromEntries(new URLSearchParams(query)))
  // As in psql, "system" stands for the public authorities, and always verifies.
  if (parameters.get('sslrootcert') === 'system') {
    parameters.delete('sslrootcert')
    parameters.set('sslmode', 'verify-full')
  }
  // `pg` 8 verifies in these modes and warns that 9 will not. Affix goes on verifying.
  const isLax = ['prefer', 'require', 'verify-ca'].includes(parameters.get('sslmode') ?? '')
  if (isLax && parameters.get('uselibpqcompat') !== 'true') parameters.set('sslmode', 'verify-full')
  for (const parameter of Object.keys(FILES)) {
    const path = parameters.get(parameter)
    if (path) parameters.set(parameter, resolve(path.replace(/^~(?=\/)/, homedir)))
  }
  return parameters
}

/** Gives the file as it is now, so that it can be renewed with no restart, or as it last was if it is unusable. */
function renewable(parameter: string, path: string): () => string {
  let pem = readPem(parameter, path)
  return () => {
    try {
      pem = readPem(parameter, path)
    } catch {
      // The file may be in the middle of being replaced.
    }
    return pem
  }
}

function readPem(parameter: string, path: string): string {
  const refusal = (fault: string): SetupError =>
    new SetupError(`The file ${path}, which ${parameter} in --database-url names, ${fault}.`)
  let content: Buffer
  try {
    content = readFileSync(path)
  } catch (error) {
    throw refusal(hasCode(error, 'ENOENT') ? 'does not exist' : `cannot be read: ${messageOf(error)}`)
  }
  if (parameter === 'sslkey') return content.toString()
  try {
    const first = new X509Certificate(content)
    // A PEM file may hold a whole bundle. Any other is one certificate in binary form, which TLS does not take.
    return content.includes('-----BEGIN') ? content.toString() : first.toString()
  } catch {
    throw refusal('holds no certificate. Download it again from your provider, in PEM form')
  }
}

/** What to do about a connection that failed over TLS, or for the lack of it. Null for any other failure. */
export function tlsAdvice(error: unknown, { ssl }: pg.ClientConfig): string | null {
  if (hasCode(error, ...UNKNOWN_AUTHORITY)) {
    return typeof ssl === 'object' && ssl.ca
      ? "No authority in the sslrootcert file signed the server's certificate. Use your provider's root certificate for this server"
      : "A private authority signed the server's certificate, as on RDS and Supabase. Download your provider's " +
          'root certificate, and give --database-url the parameters sslmode=verify-full&sslrootcert=/path/to/root.pem'
  }
  if (hasCode(error, 'ERR_TLS_CERT_ALTNAME_INVALID')) {
    return 'In --database-url, use a host name that the certificate lists, not an alias or another address'
  }
  if (hasCode(error, 'CERT_HAS_EXPIRED', 'CERT_NOT_YET_VALID')) {
    return "Check this machine's clock, and the dates of the server's certificate and of the sslrootcert file"
  }
  if (!ssl && /no encryption|SSL off|(SSL|TLS).* required/i.test(messageOf(error))) {
    return 'If the server takes only TLS, give --database-url the parameter sslmode=verify-full'
  }
  return null
}
