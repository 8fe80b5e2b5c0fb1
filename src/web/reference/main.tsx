// This folder is the API reference at /docs, which the browser draws from /openapi.json.

import { render, type VNode } from 'preact'
import { useState } from 'preact/hooks'
import { credential, setCredential } from '../shared/credential.js'
import { Footer, Header } from '../shared/header.js'
import { ROOT } from '../shared/root.js'
import { type ApiDocument, groupOperations } from './document.js'
import { Members } from './fields.js'
import { Entry, OperationEntry } from './operation.js'

const anchorOf = (tag: string): string => `tag-${tag.replaceAll(' ', '-')}`

function Introduction({ api }: { api: ApiDocument }): VNode {
  return (
    <div class="introduction">
      <h1>API reference</h1>
      <p>
        {api.info.description} Paths start at <code>{ROOT.slice(0, -1)}</code>. For a client generator, use{' '}
        <a href={`${ROOT}openapi.json`}>openapi.json</a>.
      </p>
      <p>
        If the server needs a credential, send <code>Authorization: Bearer …</code>.{' '}
        {api.components.securitySchemes.bearer.description}
      </p>
      <label>
        Key or token for “Try it”
        <input
          type="password"
          autocomplete="off"
          defaultValue={credential() ?? ''}
          onInput={(event) => setCredential(event.currentTarget.value)}
        />
      </label>
    </div>
  )
}

function Reference({ api }: { api: ApiDocument }): VNode {
  const [search, setSearch] = useState('')
  const groups = groupOperations(api, search)
  return (
    <>
      <Header current="reference" />
      <main class="reference">
        <Introduction api={api} />
        <nav class="contents" aria-label="Contents">
          <input
            type="search"
            aria-label="Filter operations"
            placeholder="Filter operations"
            onInput={(event) => setSearch(event.currentTarget.value)}
          />
          {[...groups.map(([tag]) => tag), 'Schemas'].map((tag) => (
            <a key={tag} href={`#${anchorOf(tag)}`}>
              {tag}
            </a>
          ))}
        </nav>
        <div class="groups">
          {groups.length === 0 && <p class="empty">No operation matches.</p>}
          {groups.map(([tag, operations]) => (
            <section key={tag} id={anchorOf(tag)}>
              <h2>{tag}</h2>
              <div class="card">
                {operations.map((operation) => (
                  <OperationEntry key={operation.operationId} operation={operation} />
                ))}
              </div>
            </section>
          ))}
          <section id={anchorOf('Schemas')}>
            <h2>Schemas</h2>
            <div class="card">
              {Object.entries(api.components.schemas).map(([name, schema]) => (
                <Entry key={name} id={`schema-${name}`} summary={<code class="what">{name}</code>}>
                  <Members schema={schema} />
                </Entry>
              ))}
            </div>
          </section>
        </div>
      </main>
      <Footer version={api.info.version} />
    </>
  )
}

async function load(): Promise<VNode> {
  const response = await fetch(`${ROOT}openapi.json`)
  if (!response.ok) throw new Error(`The server answered ${response.status}.`)
  return <Reference api={await response.json()} />
}

const failed = (error: Error): VNode => (
  <p class="problem" role="alert">
    openapi.json cannot be read. {error.message}
  </p>
)

render(await load().catch(failed), document.getElementById('app') as HTMLElement)
