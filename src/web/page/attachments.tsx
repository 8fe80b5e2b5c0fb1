import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Attachment, Entity } from './api.js'
import { AttachmentRow } from './attachment-row.js'
import { usePages } from './pages.js'
import { Card, List } from './parts.js'
import type { Rights } from './rights.js'

interface Props {
  /** Null shows the newest attachments of all entities. */
  entity: Entity | null
  rights: Rights
}

function Rows({ entity, rights, deleted }: Props & { deleted: boolean }): VNode {
  const pages = usePages<Attachment>({ path: 'v1/attachments', query: { ...entity, deleted }, step: 25 })
  return (
    <List
      pages={pages}
      empty={deleted ? 'Nothing is deleted.' : 'No files are attached yet.'}
      row={(attachment) => (
        <AttachmentRow
          key={attachment.id}
          attachment={attachment}
          rights={rights}
          showEntity={entity === null}
        />
      )}
    />
  )
}

export function Attachments({ entity, rights }: Props): VNode {
  const [deleted, setDeleted] = useState(false)
  const tools = (
    <div class="switch">
      <button type="button" aria-pressed={!deleted} onClick={() => setDeleted(false)}>
        Current
      </button>
      <button type="button" aria-pressed={deleted} onClick={() => setDeleted(true)}>
        Deleted
      </button>
    </div>
  )
  return (
    <Card title={entity ? 'Attachments' : 'Recent attachments'} tools={tools}>
      <Rows key={deleted} entity={entity} rights={rights} deleted={deleted} />
    </Card>
  )
}
