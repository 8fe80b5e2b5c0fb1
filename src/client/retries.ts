import { askedWaitMs } from './answers.js'
import { AffixClientError, failedWith } from './error.js'

const FIRST_DELAY_MS = 250
const LONGEST_DELAY_MS = 10_000
/** Reading a very large file again and scanning it take far longer than any outage is waited for. */
const LONGEST_VERIFICATION_MS = 3_600_000
const PASSING_STATUSES = [408, 423, 425, 429]
const LASTING_STATUSES = [501, 505]

/** Whether the same request may succeed later. */
export function isPassing(error: unknown): error is AffixClientError {
  if (!(error instanceof AffixClientError) || error.code === 'file_missing') return false
  const passing = ['network_error', 'timeout', 'offset_mismatch', 'chunk_digest_mismatch', 'body_incomplete']
  if (passing.includes(error.code)) return true
  const status = error.status ?? 0
  // Gateways that discover their backends answer 404 while Affix restarts.
  if (status === 404) return error.code === 'unexpected_answer'
  return PASSING_STATUSES.includes(status) || (status >= 500 && !LASTING_STATUSES.includes(status))
}

export interface RetryPolicy {
  readonly retryForMs: number
  onRetry?(error: AffixClientError): void
}

/** The tries of one step. Each step that makes progress starts a new count. */
export class Retries {
  readonly signal: AbortSignal | undefined
  /** Faults so far. */
  count = 0
  readonly #policy: RetryPolicy
  #failingSince: number | undefined
  #verifyingSince: number | undefined

  constructor(policy: RetryPolicy, signal?: AbortSignal) {
    this.#policy = policy
    this.signal = signal
  }

  async run<T>(attempt: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await attempt()
      } catch (error) {
        await this.waitAfter(error)
      }
    }
  }

  /** Waits before the next try, or throws the error if there is to be none. */
  async waitAfter(error: unknown): Promise<void> {
    this.signal?.throwIfAborted()
    if (!isPassing(error)) throw error
    const leftMs = this.#timeLeftMs(error)
    if (leftMs <= 0 || askedWaitMs(error) > leftMs) throw error
    const ceilingMs = Math.min(FIRST_DELAY_MS * 2 ** this.count++, LONGEST_DELAY_MS)
    // The jitter keeps the clients that one outage cut off from all coming back at once.
    const delayMs = askedWaitMs(error) + ceilingMs * (0.5 + Math.random() / 2)
    this.#policy.onRetry?.(error)
    await sleep(Math.min(delayMs, leftMs), this.signal)
  }

  #timeLeftMs(error: AffixClientError): number {
    const now = performance.now()
    if (failedWith(error, 'upload_verifying')) {
      this.#failingSince = undefined
      this.#verifyingSince ??= now
      return this.#verifyingSince + LONGEST_VERIFICATION_MS - now
    }
    // A browser that knows it is offline waits for the network, however long that takes.
    if (globalThis.navigator?.onLine === false) this.#failingSince = now
    this.#failingSince ??= now
    return this.#failingSince + this.#policy.retryForMs - now
  }
}

function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted()
    const stop = (): void => {
      clearTimeout(timer)
      reject(signal?.reason)
    }
    const timer = setTimeout(() => {
      signal?.removeEventListener('abort', stop)
      resolve()
    }, ms)
    signal?.addEventListener('abort', stop, { once: true })
  })
}
