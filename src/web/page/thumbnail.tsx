import type { VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { Icon } from '../shared/icon.js'
import { type Attachment, downloadUrl } from './api.js'

const RASTER = /^image\/(png|jpeg|gif|webp|avif|bmp|apng)$/
const LARGEST_BYTES = 5 * 1024 * 1024
const PIXELS = 96

/** Each fetch is a download in the audit trail, so an image is asked for once, whether or not that works. */
const thumbnails = new Map<string, Promise<ImageBitmap | null>>()

async function fetchThumbnail(id: string): Promise<ImageBitmap> {
  const image = await createImageBitmap(await (await fetch(await downloadUrl(id))).blob())
  const side = Math.min(image.width, image.height)
  const resize = { resizeWidth: PIXELS, resizeHeight: PIXELS, resizeQuality: 'high' } as const
  const [left, top] = [(image.width - side) / 2, (image.height - side) / 2]
  return createImageBitmap(image, left, top, side, side, resize).finally(() => image.close())
}

function Picture({ id }: { id: string }): VNode {
  const canvas = useRef<HTMLCanvasElement>(null)
  const [isDrawn, setDrawn] = useState(false)
  useEffect(() => {
    const observer = new IntersectionObserver(async (entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return
      observer.disconnect()
      if (!thumbnails.has(id))
        thumbnails.set(
          id,
          fetchThumbnail(id).catch(() => null),
        )
      const image = await thumbnails.get(id)
      if (!image) return
      canvas.current?.getContext('2d')?.drawImage(image, 0, 0)
      setDrawn(true)
    })
    observer.observe(canvas.current as HTMLCanvasElement)
    return () => observer.disconnect()
  }, [id])
  return <canvas ref={canvas} class={isDrawn ? 'drawn' : undefined} width={PIXELS} height={PIXELS} />
}

const KINDS = {
  document: /^pdf$/,
  table: /^(xlsx?|csv|ods)$/,
  text: /^(docx?|odt|rtf|txt|md)$/,
  archive: /^(zip|gz|7z|tar|jar)$/,
}

/** A file's extension, in a colour for its kind. */
export function Tile({ name, children }: { name: string | null; children?: VNode | false }): VNode {
  const extension = /\.(\w{1,4})$/.exec(name ?? '')?.[1]?.toLowerCase() ?? 'file'
  const kind = Object.entries(KINDS).find(([, pattern]) => pattern.test(extension))?.[0] ?? ''
  return (
    <span class={`tile ${kind}`} aria-hidden="true">
      {extension}
      {children}
    </span>
  )
}

export function Thumbnail({ attachment, mayFetch }: { attachment: Attachment; mayFetch: boolean }): VNode {
  const { id, url, filename, contentType, size, deletedAt } = attachment
  if (url !== null) {
    return (
      <span class="tile">
        <Icon name="link" />
      </span>
    )
  }
  const isShown = RASTER.test(contentType ?? '') && (size ?? 0) <= LARGEST_BYTES && deletedAt === null
  return <Tile name={filename}>{mayFetch && isShown && <Picture id={id} />}</Tile>
}
