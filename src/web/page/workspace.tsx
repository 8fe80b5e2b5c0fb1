import type { VNode } from 'preact'
import { useEffect } from 'preact/hooks'
import type { Entity, Info } from './api.js'
import { Attachments } from './attachments.js'
import { DropZone } from './drop-zone.js'
import { History } from './history.js'
import { EntityLink } from './parts.js'
import { entityName, goTo, place } from './place.js'
import type { Rights } from './rights.js'
import { useStore } from './store.js'
import { Transfers } from './transfers.js'
import { Unfinished } from './unfinished.js'

const EXAMPLE: Entity = { entityType: 'invoice', entityId: '42' }

function EntityForm({ entity }: { entity: Entity | null }): VNode {
  const submit = (event: SubmitEvent): void => {
    event.preventDefault()
    const form = new FormData(event.target as HTMLFormElement)
    goTo({ entityType: String(form.get('entityType')).trim(), entityId: String(form.get('entityId')).trim() })
  }
  const input = (name: keyof Entity, label: string): VNode => (
    <label>
      {label}
      <input
        name={name}
        defaultValue={entity?.[name] ?? ''}
        placeholder={EXAMPLE[name]}
        required
        pattern=".*\S.*"
        autocapitalize="off"
      />
    </label>
  )
  return (
    <form class="entity-form" onSubmit={submit}>
      {input('entityType', 'Entity type')}
      {input('entityId', 'Entity id')}
      <button type="submit">Open</button>
    </form>
  )
}

function Welcome({ rights }: { rights: Rights }): VNode {
  const examples = rights.entities.length > 0 ? rights.entities.slice(0, 5) : rights.subject ? [] : [EXAMPLE]
  return (
    <p class="card welcome">
      <span>
        Files attach to an entity: a record in your own system, named by its type and id. Open one to see its
        files
        {rights.upload && ' or add some'}.{examples.length > 0 && ' Try '}
        {examples.map((entity, index) => [
          index > 0 && ', ',
          <EntityLink key={index} entity={entity} />,
          index === examples.length - 1 && '.',
        ])}
      </span>
    </p>
  )
}

export function Workspace({ info, rights }: { info: Info; rights: Rights }): VNode {
  const { entity, field } = useStore(place)
  const name = entity ? entityName(entity) : ''
  useEffect(() => {
    const [only, another] = rights.entities
    if (!entity && only && !another) goTo(only, field, 'replaceState')
    document.title = entity ? `${name} · Affix` : 'Affix'
  }, [name])
  return (
    <>
      <div class="heading">
        {entity ? (
          <h1>
            <bdi class="entity-type">{entity.entityType}</bdi> <bdi>{entity.entityId}</bdi>
          </h1>
        ) : (
          <h1>Choose an entity</h1>
        )}
        <EntityForm key={name} entity={entity} />
      </div>
      <div class="columns" key={name}>
        <div class="stack">
          {!entity && <Welcome rights={rights} />}
          {entity && rights.upload && (
            <DropZone
              entity={entity}
              field={field}
              maxSize={Math.min(info.maxSize, rights.maxSize ?? info.maxSize)}
            />
          )}
          <Transfers />
          {entity && (rights.upload || rights.read) && <Unfinished entity={entity} rights={rights} />}
          {rights.read ? (
            <Attachments entity={entity} rights={rights} />
          ) : (
            <p class="hint">This token does not allow reading, so attachments are not listed.</p>
          )}
        </div>
        {entity && rights.read && <History entity={entity} />}
      </div>
    </>
  )
}
