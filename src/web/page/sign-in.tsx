import type { VNode } from 'preact'
import { useEffect, useRef } from 'preact/hooks'
import { Icon } from '../shared/icon.js'
import { signIn } from './session.js'

export function SignIn({ reason }: { reason: string | null }): VNode {
  const input = useRef<HTMLInputElement>(null)
  useEffect(() => input.current?.select(), [reason])
  const submit = (event: SubmitEvent): void => {
    event.preventDefault()
    signIn(input.current?.value ?? '')
  }
  return (
    <form class="card sign-in" onSubmit={submit}>
      <span class="tile text">
        <Icon name="lock" />
      </span>
      <h1>Sign in</h1>
      <p class="hint">This server needs an API key or a token. It is kept in this tab only.</p>
      <label>
        Key or token
        <input ref={input} type="password" autocomplete="off" required />
      </label>
      {reason && (
        <p class="problem" role="alert">
          {reason}
        </p>
      )}
      <button type="submit" class="primary">
        Sign in
      </button>
    </form>
  )
}
