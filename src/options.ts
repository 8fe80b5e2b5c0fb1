import type { Logger } from 'pino'
import type { Authorize } from './access/authenticate.js'
import type { OnAttachment } from './attachments/context.js'

/** A number of bytes, or a size with its unit: `'5MB'`, `'4MiB'`. */
type Size = number | string
/** A time with its unit: `'30s'`, `'24h'`. */
type Time = string
type OneOrMore = string | string[]

/** Each setting has the name, meaning and default of its flag. No environment variable of Affix is read. */
export interface AffixOptions {
  /** Decides on every request that carries no API key and no token of Affix. */
  authorize?: Authorize
  /** Called after the commit of each new attachment. If the process dies in between, it is not called. */
  onAttachment?: OnAttachment
  /** Takes the place of Affix's own, which writes to standard error. */
  logger?: Logger

  dataDir?: string
  databaseUrl?: string
  s3Bucket?: string
  s3Endpoint?: string
  s3ObjectPrefix?: string
  expireAfter?: Time
  expireUnlinkedAfter?: Time
  sweepInterval?: Time
  purgeAfter?: Time
  retain?: OneOrMore
  maxSize?: Size
  chunkSize?: Size
  networkTimeout?: Time
  apiKey?: OneOrMore
  jwksUrl?: string
  jwtIssuer?: string
  jwtAudience?: string
  jwtClockSkew?: Time
  jwtGrant?: OneOrMore
  allowAnonymous?: boolean
  publicUrl?: string
  behindProxy?: boolean
  corsOrigin?: OneOrMore
  webhookUrl?: string
  webhookSecret?: OneOrMore
  webhookEvents?: OneOrMore
  clamd?: string
  clamdMaxSize?: Size
  logLevel?: 'debug' | 'info' | 'warn' | 'error' | 'silent'
}
