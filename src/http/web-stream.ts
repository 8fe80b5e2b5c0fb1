import type { Readable } from 'node:stream'

/** Like `Readable.toWeb`, without its copy of every chunk. */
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
