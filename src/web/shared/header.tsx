import type { ComponentChildren, VNode } from 'preact'
import { ROOT } from './root.js'

interface Props {
  current: 'page' | 'reference'
  children?: ComponentChildren
}

export function Header({ current, children }: Props): VNode {
  return (
    <header class="top">
      <a class="brand" href={ROOT}>
        <img src={`${ROOT}_affix/icon.svg`} alt="" width="28" height="28" />
        Affix
      </a>
      <nav aria-label="Site">
        <a href={ROOT} aria-current={current === 'page' && 'page'}>
          Files
        </a>
        <a href={`${ROOT}docs`} aria-current={current === 'reference' && 'page'}>
          API
        </a>
      </nav>
      {children}
    </header>
  )
}

export function Footer({ version }: { version: string }): VNode {
  return (
    <footer>
      Affix {version} · <a href={`${ROOT}_affix/licenses.txt`}>Licences</a>
    </footer>
  )
}
