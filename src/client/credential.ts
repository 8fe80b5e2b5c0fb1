import { AffixClientError, invalidOption } from './error.js'
import type { ConnectionOptions } from './types.js'

/** The Authorization header. Requests that run together share one call of the token's callback. */
export class Credential {
  readonly #token: ConnectionOptions['token']
  #current: Promise<string | undefined> | undefined

  constructor(token: ConnectionOptions['token']) {
    this.#token = token
  }

  current(): Promise<string | undefined> {
    this.#current ??= this.#ask().catch((error: unknown) => {
      this.#current = undefined
      throw error
    })
    return this.#current
  }

  /** Drops what `current` gave, unless another request already has. False if asking again cannot help. */
  drop(refused: Promise<string | undefined>): boolean {
    if (this.#current === refused) this.#current = undefined
    return typeof this.#token === 'function'
  }

  async #ask(): Promise<string | undefined> {
    let token: unknown = this.#token
    try {
      if (typeof token === 'function') token = await token()
    } catch (cause) {
      const reason = cause instanceof Error ? cause.message : String(cause)
      throw new AffixClientError('token_unavailable', `The token callback failed: ${reason}`, { cause })
    }
    if (token === null || token === undefined) return undefined
    if (typeof token !== 'string') throw invalidOption(`The token must be a string, not ${typeof token}.`)
    const bare = token.trim().replace(/^bearer\s+/i, '')
    if (/[^ -~]/.test(bare))
      throw invalidOption('The token holds a line break or a character outside ASCII. Copy it again.')
    return bare === '' ? undefined : `Bearer ${bare}`
  }
}
