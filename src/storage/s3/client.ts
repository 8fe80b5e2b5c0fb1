import { createHash } from 'node:crypto'
import type { S3, S3ClientConfig } from '@aws-sdk/client-s3'

const CONNECT_TIMEOUT_MS = 5000

function ignore(): void {}

export function clientConfig(endpoint: string | null, networkTimeoutMs: number): S3ClientConfig {
  // The SDK warns of versions that package.json already rules out, in the midst of the JSON logs.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true'
  // The sockets have no cap: each download holds a connection for as long as its client takes.
  const agent = { keepAlive: true, maxSockets: Number.POSITIVE_INFINITY, maxFreeSockets: 64 }
  return {
    region: process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || 'us-east-1',
    ...(endpoint && { endpoint, forcePathStyle: true }),
    maxAttempts: 1,
    // Content-MD5 guards each body instead: many providers refuse the SDK's trailing checksums.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    // "Expect: 100-continue" would cost every part a new connection and a round trip.
    expectContinueHeader: false,
    // With no logger, the SDK writes to the console about each failed stream.
    logger: { debug: ignore, info: ignore, warn: ignore, error: ignore },
    requestHandler: {
      connectionTimeout: Math.min(networkTimeoutMs, CONNECT_TIMEOUT_MS),
      socketTimeout: networkTimeoutMs,
      httpAgent: agent,
      httpsAgent: agent,
    },
  }
}

/** The SDK guards DeleteObjects with a CRC32, which some providers refuse. Content-MD5 takes its place. */
export function addDeleteDigest(client: S3): void {
  client.middlewareStack.add(
    (next, context) => (args) => {
      if (context.commandName === 'DeleteObjectsCommand') {
        const request = args.request as { body: string; headers: Record<string, string> }
        for (const name of Object.keys(request.headers)) {
          if (/^x-amz-(sdk-)?checksum-/i.test(name)) delete request.headers[name]
        }
        request.headers['content-md5'] = createHash('md5').update(request.body).digest('base64')
      }
      return next(args)
    },
    // This step runs after the SDK has added its checksum, and before it signs the request.
    { step: 'build', priority: 'low', name: 'affixDeleteDigest' },
  )
}
