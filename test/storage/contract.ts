import { randomBytes } from 'node:crypto'
import { Readable } from 'node:stream'
import { expect } from 'vitest'
import type { Store } from '../../src/storage/store.js'
import { MiB } from '../support/files.js'
import { Row } from './row.js'

/** More than one S3 part. */
const LARGE = 9 * MiB + 13
const SIZES = [1000, LARGE]

/** Seals the file, and expects its bytes and nothing else in storage. */
export async function expectSealed(store: Store, row: Row, bytes: Buffer) {
  await row.seal(store)
  expect((await row.read(store)).equals(bytes), 'the stored bytes are those sent').toBe(true)
  expect(await store.measure(row.file)).toBe(bytes.length)
  await expectNoLitter(store, row)
}

async function expectNoLitter(store: Store, row: Row) {
  expect((await row.items(store)).sort()).toEqual(store.placesOf(row.file).sort())
}

/** What every store must do. `a` and `b` are two instances on the same storage. */
export const CONTRACT: Record<string, (a: Store, b: Store) => Promise<void>> = {
  async 'stores a file sent in one request, whatever its size'(a, b) {
    for (const size of [0, 1, 8 * MiB, 8 * MiB + 1, 16 * MiB]) {
      const [row, bytes] = [new Row(size), randomBytes(size)]
      await row.sendRest(a, bytes)
      await expectSealed(b, row, bytes)
    }
  },

  async 'joins chunks that go to different instances'(a, b) {
    for (const [size, chunk] of [
      [3000, 37],
      [LARGE, 2 * MiB],
      [17 * MiB, 3 * MiB + 1],
    ] as const) {
      const [row, bytes] = [new Row(size), randomBytes(size)]
      await row.sendRest([a, a, b], bytes, chunk)
      await expectSealed(b, row, bytes)
    }
  },

  async 'takes the size from an empty last request'(a, b) {
    for (const [size, chunk] of [
      [0, 1],
      [1000, 1000],
      [1000, 300],
      [8 * MiB, 4 * MiB],
      [LARGE, 5 * MiB],
    ] as const) {
      const [row, bytes] = [new Row(null), randomBytes(size)]
      await row.sendRest(a, bytes, chunk)
      row.size = size
      await row.send(b, Buffer.alloc(0))
      await expectSealed(b, row, bytes)
    }
  },

  async 'writes a sealed file again in its place, over other bytes or none'(a, b) {
    for (const size of SIZES) {
      const row = new Row(size)
      await row.sendRest(a, randomBytes(size))
      await row.seal(a)
      for (const isLost of [false, true]) {
        if (isLost) await a.free(row.file)
        const bytes = randomBytes(size)
        await b.rewrite(row.file, async ({ start, end }) => Readable.from([bytes.subarray(start, end)]))
        await expectSealed(a, row, bytes)
      }
    }
  },

  async 'reads any range'(a) {
    for (const size of SIZES) {
      const [row, bytes] = [new Row(size), randomBytes(size)]
      await row.sendRest(a, bytes)
      await row.seal(a)
      for (const [start, end] of [
        [0, 1],
        [5, 5],
        [17, size - 17],
        [size - 1, size],
      ]) {
        expect((await row.read(a, start, end)).equals(bytes.subarray(start, end))).toBe(true)
      }
    }
  },

  async 'commits what was written before a flush while writing goes on'(a, b) {
    const bytes = randomBytes(18 * MiB)
    const row = new Row(bytes.length)
    const request = await row.open(a)
    for (const start of [0, 6 * MiB]) {
      await request.write(bytes.subarray(start, start + 3 * MiB))
      await Promise.all([request.flush(), request.write(bytes.subarray(start + 3 * MiB, start + 6 * MiB))])
      expect(row.offset).toBeGreaterThanOrEqual(start + 3 * MiB)
    }
    await request.close()
    await row.sendRest(b, bytes)
    await expectSealed(b, row, bytes)
  },

  async 'keeps no trace of a chunk that was not flushed'(a, b) {
    for (const [size, badSize] of [
      [1000, 900],
      [20 * MiB, 18 * MiB],
    ] as const) {
      const [row, bytes] = [new Row(size), randomBytes(size)]
      await row.send(a, bytes.subarray(0, 100))
      await row.send(a, randomBytes(badSize), { flush: false })
      expect(row.offset).toBe(100)
      await row.sendRest(b, bytes)
      await expectSealed(b, row, bytes)
    }
  },

  async 'ends a file at its size when a dropped chunk went further'(a) {
    for (const size of SIZES) {
      const [row, bytes] = [new Row(null), randomBytes(size)]
      await row.send(a, bytes.subarray(0, 100))
      await row.send(a, Buffer.alloc(25 * MiB), { flush: false })
      await row.sendRest(a, bytes)
      row.size = bytes.length
      await expectSealed(a, row, bytes)
    }
  },

  async 'keeps a checked chunk of a file whose size comes later'(a, b) {
    const [row, bytes] = [new Row(null), randomBytes(17 * MiB)]
    await row.send(a, bytes, { checked: true })
    row.size = bytes.length
    await expectSealed(b, row, bytes)
  },

  async 'goes on from either checkpoint when a commit fails in doubt'(a, b) {
    for (const landed of [true, false]) {
      for (const size of SIZES) {
        const [row, bytes] = [new Row(size), randomBytes(size)]
        await row.send(a, bytes.subarray(0, 100))
        const request = await row.open(a)
        await request.write(bytes.subarray(100, size - 100))
        const flushed = request.writer.flush(async (checkpoint) => {
          if (landed) await request.commit(checkpoint)
          throw new Error('The reply from Postgres was lost')
        })
        await expect(flushed).rejects.toThrow()
        await request.close()
        await row.sendRest(b, bytes)
        await expectSealed(b, row, bytes)
      }
    }
  },

  async 'keeps a writer that lost the lock away from the file, while it grows and once it is sealed'(a, b) {
    for (const wakeAfterSeal of [false, true]) {
      for (const size of SIZES) {
        const [row, bytes] = [new Row(size), randomBytes(size)]
        await row.send(a, bytes.subarray(0, 100))
        const paused = await row.open(a)
        await paused.write(randomBytes(100))
        await row.sendRest(b, bytes)
        if (wakeAfterSeal) await row.seal(b)
        await expect(paused.write(randomBytes(size - 200)).then(paused.flush)).rejects.toThrow()
        await paused.close()
        if (!wakeAfterSeal) await row.seal(b)
        expect((await row.read(b)).equals(bytes), 'the stored bytes are those sent').toBe(true)
        await expectNoLitter(b, row)
      }
    }
  },

  async 'seals again with no harm, on any instance'(a, b) {
    for (const [size, chunk] of [
      [1000, 300],
      [LARGE, 5 * MiB],
    ] as const) {
      for (const declared of [size, null]) {
        const [row, bytes] = [new Row(declared), randomBytes(size)]
        await row.sendRest(a, bytes, chunk)
        row.size = size
        await row.seal(a)
        await expectSealed(b, row, bytes)
      }
    }
  },

  async 'frees a file in any state, twice at once, and no other file'(a, b) {
    const [neighbour, kept] = [new Row(1000), randomBytes(1000)]
    await neighbour.sendRest(a, kept)
    const rows = [new Row(10), new Row(1000), new Row(LARGE + 1), new Row(LARGE)] as const
    await rows[1].send(a, randomBytes(10))
    await rows[2].sendRest(a, randomBytes(LARGE), 5 * MiB)
    await rows[3].sendRest(a, randomBytes(LARGE))
    await rows[3].seal(a)
    for (const row of rows) {
      await Promise.all([a.free(row.file), b.free(row.file)])
      await a.free(row.file)
      expect(await row.items(a)).toEqual([])
    }
    await expect(rows[3].read(a)).rejects.toMatchObject({ code: 'file_missing' })
    await expectSealed(a, neighbour, kept)
  },

  async 'shows a note to other instances at once, and lists it as no file'(a, b) {
    expect(await b.readNote('.affix-marker')).toBeNull()
    for (const text of ['x'.repeat(500), 'shorter']) {
      await a.writeNote('.affix-marker', text)
      expect(await b.readNote('.affix-marker')).toBe(text)
    }
    expect(await b.readNote('.affix-objection')).toBeNull()
    await b.writeNote('.affix-objection', 'other')
    expect([await a.readNote('.affix-marker'), await a.readNote('.affix-objection')]).toEqual([
      'shorter',
      'other',
    ])
    expect(await Readable.from(a.inventory()).toArray()).toEqual([])
  },

  async 'frees bytes that were never recorded'(a, b) {
    const row = new Row(LARGE + 1)
    const asFirstRecorded = row.file
    await row.send(a, randomBytes(LARGE))
    expect(await row.items(b)).not.toEqual([])
    await b.free(asFirstRecorded)
    expect(await row.items(b)).toEqual([])
  },

  async 'says that committed bytes are missing, and does not seal what is left'(a, b) {
    const row = new Row(LARGE)
    await row.sendRest(a, randomBytes(LARGE))
    await a.free(row.file)
    await expect(row.seal(b)).rejects.toMatchObject({ code: 'file_missing' })
  },
}
