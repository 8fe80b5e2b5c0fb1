/** Why a call failed: the server's own `code` and `detail`, or the client's if the server gave none. */
export class AffixClientError extends Error {
  override readonly name = 'AffixClientError'
  /** The HTTP status, or null if there was no answer. */
  readonly status: number | null
  readonly code: string
  /** The cause, and how to mend it. It is also the message. */
  readonly detail: string

  constructor(code: string, detail: string, extras: { status?: number; cause?: unknown } = {}) {
    super(detail, extras.cause === undefined ? undefined : { cause: extras.cause })
    this.status = extras.status ?? null
    this.code = code
    this.detail = detail
  }
}

export function invalidOption(detail: string): AffixClientError {
  return new AffixClientError('invalid_option', detail)
}

export function failedWith(error: unknown, ...codes: string[]): error is AffixClientError {
  return error instanceof AffixClientError && codes.includes(error.code)
}
