import { Readable } from 'node:stream'
import { markSoleUse } from '../recycle.js'
import type { ByteRange } from '../store.js'
import type { Bucket } from './bucket.js'
import { toStoreError, withRetries } from './failures.js'

const MAX_FRUITLESS_CUTS = 3

/** Reads a range of an object of a known size. After a cut it asks for the rest, so it never ends short. */
export async function readObject(
  bucket: Bucket,
  name: string,
  size: number,
  { start, end }: ByteRange,
): Promise<Readable> {
  if (start >= end) return Readable.from([], { objectMode: false })
  let position = start
  const request = (): Promise<Readable> =>
    withRetries(() => bucket.getOnce(name, size, { start: position, end }))
  let body = await request()
  let abandoned = false

  async function* chunks(): AsyncGenerator<Buffer> {
    for (let cuts = 1; !abandoned; cuts++) {
      try {
        for await (const chunk of body) {
          position += chunk.length
          cuts = 0
          yield markSoleUse(chunk)
        }
        if (position < end) throw new Error('The reply ended early')
      } catch (error) {
        if (abandoned || cuts === MAX_FRUITLESS_CUTS) throw error
      }
      if (position === end) return
      body = await request()
    }
    body.destroy()
  }

  const source = chunks()
  return new Readable({
    read(): void {
      source.next().then(
        ({ done, value }) => this.push(done ? null : value),
        (error) => this.destroy(toStoreError(error)),
      )
    },
    // Readable.from is not used: it would hold the connection of a reader that leaves before the next chunk.
    destroy(error, done): void {
      abandoned = true
      body.destroy()
      done(error)
    },
  })
}
