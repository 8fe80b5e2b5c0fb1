import type { VNode } from 'preact'
import { useEffect, useRef } from 'preact/hooks'
import { Icon } from '../shared/icon.js'
import { refresh } from './pages.js'
import { Action } from './parts.js'
import { Store, useStore } from './store.js'

const SHOWN_MS = 6_000

interface Notice {
  text: string
  isFailure?: boolean
  undo?: () => void
}

const notice = new Store<Notice | null>(null)

/** News that the user did not ask for just now never hides a failure or an Undo. */
export function announce(text: string): void {
  if (!notice.value?.isFailure && !notice.value?.undo) notice.set({ text })
}

export function refuse(text: string): void {
  notice.set({ text, isFailure: true })
}

/** Does what the user asked, and says how it went. */
export async function attempt(work: () => Promise<Notice | null>): Promise<void> {
  notice.set(await work().catch((error: Error) => ({ text: error.message, isFailure: true })))
  refresh()
}

export function Notices(): VNode {
  const shown = useStore(notice)
  const box = useRef<HTMLDivElement>(null)
  useEffect(() => {
    if (!shown || shown.isFailure) return
    if (!shown.undo) {
      const timer = setTimeout(() => notice.set(null), SHOWN_MS)
      return () => clearTimeout(timer)
    }
    // The row that had the focus is going, so the focus moves to Undo, and afterwards to the row's list.
    const list = document.activeElement?.closest('section')
    box.current?.querySelector('button')?.focus()
    return () => list?.focus({ preventScroll: true })
  }, [shown])
  return (
    <div class="notices" role="status" ref={box}>
      {shown && (
        <div class={shown.isFailure ? 'notice failure' : 'notice'}>
          <Icon name={shown.isFailure ? 'alert' : 'check'} />
          <span>{shown.text}</span>
          {shown.undo && (
            <button type="button" onClick={shown.undo}>
              Undo
            </button>
          )}
          <Action icon="close" verb="Close" name="this message" onClick={() => notice.set(null)} />
        </div>
      )}
    </div>
  )
}
