import { isSuccess, jsonOf, refusalOf, unexpected } from './answers.js'
import { Credential } from './credential.js'
import { AffixClientError, invalidOption } from './error.js'
import type { Answer, Bytes, Transport } from './platform.js'
import { Retries, type RetryPolicy } from './retries.js'
import type { ConnectionOptions } from './types.js'

const RETRY_FOR_MS = 300_000
/** A server that has never answered is more often a wrong address than an outage. */
const FIRST_CONTACT_MS = 5_000
const TIMEOUT_MS = 60_000
/** A timer that is set for longer than this fires at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1

export interface Call {
  method: string
  /** The path from the server's root. No URL that an answer names is followed, so the token goes nowhere else. */
  path: string
  headers?: Record<string, string>
  body?: Bytes
  signal?: AbortSignal
  onSent?: (bytes: number) => void
  /** How long the server may have to work before it answers. It is added to the timeout. */
  workMs?: number
}

/** Requests to one server, with one credential. */
export class Connection implements RetryPolicy {
  readonly server: string
  readonly #transport: Transport
  readonly #options: ConnectionOptions
  readonly #credential: Credential
  #hasAnswered = false

  constructor(transport: Transport, options: ConnectionOptions) {
    for (const name of ['retryForMs', 'timeoutMs'] as const) {
      const value = options[name] ?? 0
      if (typeof value !== 'number' || !(value >= 0)) throw invalidOption(`${name} must be 0 or more.`)
    }
    this.server = parseServer(options.server)
    this.#transport = transport
    this.#options = options
    this.#credential = new Credential(options.token)
  }

  get retryForMs(): number {
    return this.#options.retryForMs ?? (this.#hasAnswered ? RETRY_FOR_MS : FIRST_CONTACT_MS)
  }

  onRetry(error: AffixClientError): void {
    this.#options.onRetry?.(error)
  }

  /** Sends once, and again with a new token if the first was refused. Gives an answer of any status. */
  async send(call: Call): Promise<Answer> {
    for (let isRenewed = false; ; isRenewed = true) {
      const authorization = this.#credential.current()
      const answer = await this.#exchange(call, await authorization)
      if (answer.status !== 401 || !this.#credential.drop(authorization) || isRenewed) return answer
    }
  }

  /** As `send`, but any answer outside 2xx is thrown. */
  async expect(call: Call): Promise<Answer> {
    const answer = await this.send(call)
    if (isSuccess(answer)) return answer
    throw refusalOf(answer, this.server)
  }

  async jsonOnce<T>(call: Call): Promise<T> {
    const answer = await this.expect(call)
    const value = jsonOf(answer)
    if (value) return value as T
    throw unexpected(answer, this.server)
  }

  /** As `jsonOnce`, but a temporary fault is tried again. */
  json<T>(call: Call): Promise<T> {
    return new Retries(this, call.signal).run(() => this.jsonOnce<T>(call))
  }

  async #exchange(call: Call, authorization: string | undefined): Promise<Answer> {
    call.signal?.throwIfAborted()
    const limitMs = (this.#options.timeoutMs ?? TIMEOUT_MS) || LONGEST_TIMER_MS
    const timeoutMs = Math.min(limitMs + (call.workMs ?? 0), LONGEST_TIMER_MS)
    const controller = new AbortController()
    const stop = (): void => controller.abort(call.signal?.reason)
    const giveUp = (): void =>
      controller.abort(
        new AffixClientError('timeout', `${this.server} was silent for ${timeoutMs / 1000} s.`),
      )
    let timer = setTimeout(giveUp, timeoutMs)
    let isOver = false
    call.signal?.addEventListener('abort', stop)
    try {
      const answer = await this.#transport({
        method: call.method,
        url: this.server + call.path,
        headers: {
          ...this.#options.headers,
          ...call.headers,
          ...(authorization && { Authorization: authorization }),
        },
        body: call.body,
        withCredentials: this.#options.withCredentials,
        signal: controller.signal,
        onActivity(sent) {
          if (isOver) return
          clearTimeout(timer)
          timer = setTimeout(giveUp, timeoutMs)
          call.onSent?.(sent)
        },
      })
      this.#hasAnswered ||= answer.status !== 404
      return answer
    } catch (error) {
      throw controller.signal.aborted ? controller.signal.reason : error
    } finally {
      isOver = true
      clearTimeout(timer)
      call.signal?.removeEventListener('abort', stop)
    }
  }
}

/** Checks the server's URL, and gives it with no slash at its end. */
function parseServer(server: unknown): string {
  const text = server instanceof URL ? server.href : server
  if (typeof text !== 'string')
    throw invalidOption('server is missing. Give the URL that Affix is served at.')
  let url: URL | undefined
  try {
    url = new URL(text.trim() || '/', globalThis.location?.href)
  } catch {
    // A URL that cannot be parsed is refused below.
  }
  if (url?.username || url?.password)
    throw invalidOption("The server's URL holds a user or password. Give the credential as the token.")
  if (!url || !/^https?:$/.test(url.protocol))
    throw invalidOption(`The server ${JSON.stringify(text)} is not a URL such as https://files.example.com.`)
  return url.origin + url.pathname.replace(/\/+$/, '')
}
