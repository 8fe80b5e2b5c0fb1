import { AffixClientError } from './error.js'
import type { Answer } from './platform.js'

const askedWaits = new WeakMap<AffixClientError, number>()

/** The answer's body, or undefined if that is not a JSON object. */
export function jsonOf(answer: Answer): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(answer.text)
    return typeof value === 'object' && value !== null ? value : undefined
  } catch {
    return undefined
  }
}

export function isSuccess({ status }: Answer): boolean {
  return status >= 200 && status < 300
}

/** Affix's problem document as an error, or the best account of an answer that came from something else. */
export function refusalOf(answer: Answer, server: string): AffixClientError {
  const { code, detail } = jsonOf(answer) ?? {}
  const error =
    typeof code === 'string' && typeof detail === 'string'
      ? new AffixClientError(code, detail, { status: answer.status })
      : unexpected(answer, server)
  const retryAfter = answer.header('retry-after') ?? ''
  const waitMs = /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now()
  if (waitMs > 0) askedWaits.set(error, waitMs)
  return error
}

/** What the answer's Retry-After asked for, or 0. */
export function askedWaitMs(error: AffixClientError): number {
  return askedWaits.get(error) ?? 0
}

export function unexpected(answer: Answer, server: string): AffixClientError {
  const { status } = answer
  const target = status >= 300 && status < 400 && answer.header('location')
  let detail = `${server} answered ${status}, and not as Affix does. Check the address.`
  if (target) detail = `${server} redirects to ${target}. Give the address that Affix is served at.`
  else if (status === 401 || status === 403) detail = `${server} refused the request with ${status}.`
  else if (status === 413) detail = `A gateway at ${server} refused the request as too large (413).`
  else if (status === 429) detail = `A gateway at ${server} asks for fewer requests (429).`
  else if (status >= 500) detail = `A gateway at ${server} answered ${status}. Affix may be down behind it.`
  return new AffixClientError('unexpected_answer', detail, { status })
}
