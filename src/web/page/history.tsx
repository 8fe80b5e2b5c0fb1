import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { AuditEvent, Entity } from './api.js'
import { nameOf } from './format.js'
import { usePages } from './pages.js'
import { Card, List, When } from './parts.js'

const DOWNLOADED = 'attachment.downloaded'

const WORDS: Record<string, [text: string, tone?: string]> = {
  'attachment.created': ['Attached', 'good'],
  [DOWNLOADED]: ['Downloaded'],
  'attachment.deleted': ['Deleted', 'bad'],
  'attachment.restored': ['Restored', 'good'],
  'attachment.held': ['Legal hold placed on', 'warn'],
  'attachment.released': ['Legal hold released on', 'warn'],
  'attachment.purged': ['Purged', 'bad'],
  'attachment.healed': ['Healed the stored copy of', 'warn'],
  'upload.verified': ['Verified'],
  'upload.rejected': ['Rejected', 'bad'],
  'upload.expired': ['Upload expired:'],
  'upload.terminated': ['Upload cancelled:'],
  'batch.completed': ['Batch completed', 'good'],
  'batch.expired': ['Batch expired'],
}

function Row({ event: { type, data, actor, createdAt } }: { event: AuditEvent }): VNode {
  const [text, tone = ''] = WORDS[type] ?? [type]
  return (
    <li class={`event ${tone}`}>
      <div>
        {text} {!type.startsWith('batch.') && <bdi class="name">{nameOf(data)}</bdi>}
        {data.version != null && ` v${data.version}`}
      </div>
      {type === 'upload.rejected' && <div class="cause">{data.error?.detail}</div>}
      <div class="facts">
        <When time={createdAt} />
        <span>
          by <bdi>{actor}</bdi>
        </span>
      </div>
    </li>
  )
}

function Rows({ entity, withDownloads }: { entity: Entity; withDownloads: boolean }): VNode {
  // "Attached" already says that a file was verified.
  const isShown = ({ type, attachmentId }: AuditEvent): boolean =>
    type === DOWNLOADED ? withDownloads : !(type === 'upload.verified' && attachmentId)
  const pages = usePages<AuditEvent>({
    path: 'v1/events',
    query: entity,
    step: 15,
    condense: (events) => events.filter(isShown),
  })
  return (
    <List
      pages={pages}
      empty="Nothing has happened yet."
      row={(event) => <Row key={event.id} event={event} />}
    />
  )
}

/** Downloads are left out at first: every thumbnail is one, and they would bury the changes. */
export function History({ entity }: { entity: Entity }): VNode {
  const [withDownloads, setWithDownloads] = useState(false)
  const tools = (
    <label class="check">
      <input type="checkbox" onChange={(event) => setWithDownloads(event.currentTarget.checked)} />
      Show downloads
    </label>
  )
  return (
    <Card title="History" tools={tools}>
      <Rows key={withDownloads} entity={entity} withDownloads={withDownloads} />
    </Card>
  )
}
