import type { Readable } from 'node:stream'

/** `Readable.toWeb` on Node 20 counts its buffer in chunks rather than bytes, and so reads a whole file ahead. */
export function toWebStream(source: Readable, onBytes: (count: number) => void): ReadableStream<Uint8Array> {
  const chunks = source[Symbol.asyncIterator]()
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await chunks.next()
        if (done) return controller.close()
        onBytes(value.length)
        controller.enqueue(value)
      },
      cancel() {
        source.destroy()
      },
    },
    { highWaterMark: 1 },
  )
}
