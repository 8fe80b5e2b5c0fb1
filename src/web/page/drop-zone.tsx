import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { Icon } from '../shared/icon.js'
import type { Entity } from './api.js'
import { formatSize } from './format.js'
import { refuse } from './notice.js'
import { goTo } from './place.js'
import { send } from './uploader.js'

const PICKER = 'picker'

export function chooseFiles(): void {
  document.getElementById(PICKER)?.click()
}

const holdsFiles = (event: DragEvent): boolean => event.dataTransfer?.types.includes('Files') ?? false

// Left alone, the browser would leave the page to show a dropped file.
addEventListener('dragover', (event) => holdsFiles(event) && event.preventDefault())
addEventListener('drop', (event) => {
  if (!holdsFiles(event)) return
  event.preventDefault()
  if (!document.getElementById(PICKER))
    refuse('Nothing was attached. First open an entity that you may upload to.')
})

/** A dropped folder arrives as a file that cannot be read. */
function droppedFiles(event: DragEvent): File[] {
  const items = [...(event.dataTransfer?.items ?? [])]
  const folders = items.filter((item) => item.webkitGetAsEntry()?.isDirectory)
  if (folders.length > 0) refuse('A folder cannot be attached. Add its files, or zip it.')
  return items.flatMap((item) => (folders.includes(item) ? [] : (item.getAsFile() ?? [])))
}

interface Props {
  entity: Entity
  field: string
  maxSize: number
}

/** The whole window takes a drop. */
export function DropZone({ entity, field, maxSize }: Props): VNode {
  const [isOver, setOver] = useState(false)
  const add = (files: File[]): void => {
    for (const file of files) send(file, { ...entity, field })
  }
  useEffect(() => {
    const listening = new AbortController()
    const options = { signal: listening.signal }
    addEventListener('dragover', (event) => setOver(holdsFiles(event)), options)
    addEventListener('dragleave', (event) => event.relatedTarget ?? setOver(false), options)
    const drop = (event: DragEvent): void => {
      setOver(false)
      add(droppedFiles(event))
    }
    addEventListener('drop', drop, options)
    return () => listening.abort()
  }, [entity, field])
  const chosen = (input: HTMLInputElement): void => {
    add([...(input.files ?? [])])
    // Otherwise choosing the same file again is no change.
    input.value = ''
  }
  return (
    <div class={isOver ? 'drop over' : 'drop'}>
      <span class="tile">
        <Icon name="upload" />
      </span>
      <div class="grow">
        <strong>Drop files to attach them</strong>
        <div class="hint">
          {field
            ? `Each file becomes the next version of “${field}”.`
            : `Up to ${formatSize(maxSize)} each. Interrupted uploads resume.`}
        </div>
      </div>
      <div class="choose">
        <input
          aria-label="Field"
          placeholder="Field (optional)"
          title="A named slot, such as contract. A new file in a field is its next version."
          autocapitalize="off"
          defaultValue={field}
          onInput={(event) => goTo(entity, event.currentTarget.value.trim(), 'replaceState')}
        />
        <button type="button" class="primary" onClick={chooseFiles}>
          Choose files
        </button>
      </div>
      <input id={PICKER} type="file" multiple hidden onChange={(event) => chosen(event.currentTarget)} />
    </div>
  )
}
