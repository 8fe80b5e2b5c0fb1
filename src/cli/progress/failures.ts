import { AffixClientError } from '../../client/error.js'
import { isPassing } from '../../client/retries.js'
import type { Remote } from '../remote/connect.js'

/** An error as `--json` prints it. */
export interface Failure {
  status: number | null
  code: string
  detail: string
}

/** A gateway may cut one request for what it holds, so a fault shows the server gone only if a greeting fails too. */
export async function isGone(remote: Remote, error: AffixClientError): Promise<boolean> {
  return (
    isPassing(error) &&
    remote.greet().then(
      () => false,
      () => true,
    )
  )
}

export function describe({ status, code, detail }: AffixClientError): Failure {
  return { status, code, detail }
}

/** What is reported for the work that a stop left undone. */
export function stopReason({ reason }: AbortSignal): Failure {
  return describe(
    reason instanceof AffixClientError ? reason : new AffixClientError('stopped', 'The command was stopped.'),
  )
}
