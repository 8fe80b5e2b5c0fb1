import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { Icon } from '../shared/icon.js'
import { download, remove, restore } from './actions.js'
import type { Attachment } from './api.js'
import { formatSize, nameOf, webLink } from './format.js'
import { usePages } from './pages.js'
import { Action, EntityLink, List, When } from './parts.js'
import type { Rights } from './rights.js'
import { Thumbnail } from './thumbnail.js'

interface Props {
  attachment: Attachment
  rights: Rights
}

function Name({ attachment }: Pick<Props, 'attachment'>): VNode {
  const link = attachment.url === null ? null : webLink(attachment.url)
  const name = <bdi class="name">{nameOf(attachment)}</bdi>
  if (link === null) return name
  return (
    <a href={link} target="_blank" rel="noopener noreferrer">
      {name}
    </a>
  )
}

function Hold(): VNode {
  return (
    <span class="badge warn">
      <Icon name="lock" />
      Legal hold
    </span>
  )
}

function Facts({ attachment, showEntity }: Pick<Props, 'attachment'> & { showEntity?: boolean }): VNode {
  const { size, url, sha256, createdAt, originalCreatedAt, deletedAt } = attachment
  return (
    <div class="facts">
      {showEntity && <EntityLink entity={attachment} />}
      {url !== null && <span>Link to {url.split('/')[2]?.split('@').at(-1)}</span>}
      {size !== null && <span>{formatSize(size)}</span>}
      <span>
        {deletedAt && 'deleted '}
        <When time={deletedAt ?? originalCreatedAt ?? createdAt} />
      </span>
      {sha256 && <code title={`SHA-256 ${sha256}`}>{sha256.slice(0, 12)}</code>}
    </div>
  )
}

function Actions({ attachment, rights, name }: Props & { name: string }): VNode | null {
  if (attachment.deletedAt !== null)
    return rights.delete ? (
      <Action icon="undo" verb="Restore" name={name} onClick={() => restore(attachment)} />
    ) : null
  const barred = attachment.hold ? 'A file under a legal hold cannot be deleted' : undefined
  return (
    <>
      {attachment.url === null && (
        <Action icon="download" verb="Download" name={name} onClick={() => download(attachment)} />
      )}
      {rights.delete && (
        <Action icon="trash" verb="Delete" name={name} barred={barred} onClick={() => remove(attachment)} />
      )}
    </>
  )
}

function Versions({ attachment, rights }: Props): VNode {
  const pages = usePages<Attachment>({
    path: `v1/attachments/${attachment.id}/versions`,
    query: {},
    step: 10,
  })
  const row = (version: Attachment): VNode => (
    <li key={version.id} class={version.deletedAt ? 'row deleted' : 'row'}>
      <span class="badge">v{version.version}</span>
      <div class="grow">
        <div class="title">
          <Name attachment={version} />
          {version.hold && <Hold />}
        </div>
        <Facts attachment={version} />
      </div>
      <div class="actions">
        <Actions attachment={version} rights={rights} name={`version ${version.version}`} />
      </div>
    </li>
  )
  return (
    <section class="versions" aria-label="Versions" tabIndex={-1}>
      <List pages={pages} empty="No versions." row={row} />
    </section>
  )
}

function Details({ attachment, rights }: Props): VNode {
  const { id, url, sha256, contentType, size, createdAt, createdBy, metadata, field } = attachment
  const { externalId, originalCreatedAt, originalCreatedBy } = attachment
  const facts = {
    'SHA-256': sha256 && <code>{sha256}</code>,
    Link: url,
    Type: contentType,
    Bytes: size?.toLocaleString(),
    Added: `${new Date(createdAt).toLocaleString()} by ${createdBy}`,
    'Original date': originalCreatedAt && new Date(originalCreatedAt).toLocaleString(),
    'Original author': originalCreatedBy && <bdi>{originalCreatedBy}</bdi>,
    Id: <code>{id}</code>,
    'External id': externalId && <code>{externalId}</code>,
    Metadata: Object.keys(metadata).length > 0 && <code>{JSON.stringify(metadata)}</code>,
    Versions: field !== null && <Versions attachment={attachment} rights={rights} />,
  }
  return (
    <dl class="details">
      {Object.entries(facts).map(
        ([term, value]) => value && [<dt key={term}>{term}</dt>, <dd key={`${term} is`}>{value}</dd>],
      )}
    </dl>
  )
}

export function AttachmentRow({ attachment, rights, showEntity }: Props & { showEntity: boolean }): VNode {
  const [isOpen, setOpen] = useState(false)
  const name = nameOf(attachment)
  return (
    <li>
      <div class="row">
        {/* Opening the start page must not put downloads in the audit trails of many entities. */}
        <Thumbnail attachment={attachment} mayFetch={!showEntity} />
        <div class="grow">
          <div class="title">
            <Name attachment={attachment} />
            {attachment.field !== null && (
              <span class="badge accent">
                {attachment.field} · v{attachment.version}
              </span>
            )}
            {attachment.hold && <Hold />}
          </div>
          <Facts attachment={attachment} showEntity={showEntity} />
        </div>
        <div class="actions">
          <Actions attachment={attachment} rights={rights} name={name} />
          <Action
            icon="down"
            verb="Details"
            name={`of ${name}`}
            expanded={isOpen}
            onClick={() => setOpen(!isOpen)}
          />
        </div>
      </div>
      {isOpen && <Details attachment={attachment} rights={rights} />}
    </li>
  )
}
