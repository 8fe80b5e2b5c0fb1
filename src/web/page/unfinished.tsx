import type { VNode } from 'preact'
import { call, type Entity, type Upload } from './api.js'
import { chooseFiles } from './drop-zone.js'
import { formatProgress, nameOf } from './format.js'
import { attempt } from './notice.js'
import { usePages } from './pages.js'
import { Action, Card, List, When } from './parts.js'
import type { Rights } from './rights.js'
import { useStore } from './store.js'
import { Tile } from './thumbnail.js'
import { cancelledUploads, transfers } from './uploader.js'

function discard(upload: Upload): void {
  if (!confirm(`Discard what has arrived of ${nameOf(upload)}? This cannot be undone.`)) return
  attempt(async () => {
    await call('DELETE', `v1/uploads/${upload.id}`)
    return { text: `Discarded ${nameOf(upload)}.` }
  })
}

function Row({ upload, rights }: { upload: Upload; rights: Rights }): VNode {
  const { offset, size, filename, expiresAt } = upload
  const name = nameOf(upload)
  return (
    <li class="row">
      <Tile name={filename} />
      <div class="grow">
        <bdi class="name">{name}</bdi>
        {size !== null && <progress class="idle" max={size} value={offset} aria-label={name} />}
        <div class="facts">
          <span>{formatProgress(offset, size)}</span>
          {expiresAt && (
            <span>
              expires <When time={expiresAt} />
            </span>
          )}
        </div>
      </div>
      {rights.upload && (
        <div class="actions">
          <Action icon="play" verb="Choose the file again to resume" name={name} onClick={chooseFiles} />
          <Action icon="close" verb="Discard" name={name} onClick={() => discard(upload)} />
        </div>
      )}
    </li>
  )
}

/** What the server holds part of, and this page is not sending. */
export function Unfinished({ entity, rights }: { entity: Entity; rights: Rights }): VNode | null {
  const pages = usePages<Upload>({
    path: 'v1/uploads',
    query: { ...entity, state: 'receiving,received' },
    step: 10,
  })
  const ours = new Set([...useStore(transfers).map(({ uploadId }) => uploadId), ...cancelledUploads])
  const items = pages.items?.filter(({ id }) => !ours.has(id)) ?? []
  // Where attachments are listed, that list gives the cause of a failure.
  if (items.length === 0 && (rights.read || !pages.error)) return null
  return (
    <Card
      title="Unfinished uploads"
      tools={rights.upload && <span class="hint">Add the same file again to resume.</span>}
    >
      <List
        pages={{ ...pages, items }}
        empty=""
        row={(upload) => <Row key={upload.id} upload={upload} rights={rights} />}
      />
    </Card>
  )
}
