import type { StoredFile, StoreState } from '../store.js'

// Nothing can stop a paused process from writing to a file that it has open. So when the lock is taken from one, the
// upload goes on in a new file, a segment. The paused process writes only past its committed offset, and that part of
// its file is never read. A segment is named by its epoch: how often the lock had been taken over when it began.

export interface Segment {
  epoch: number
  start: number
  end: number
}

type Recorded = Omit<Segment, 'end'>

/** An upload that was never taken over has one segment and records nothing. */
function recorded(file: StoredFile): Recorded[] {
  return (file.storeState?.segments as Recorded[] | undefined) ?? [{ epoch: 0, start: 0 }]
}

export function segmentsOf(file: StoredFile): Segment[] {
  return recorded(file).map((segment, index, all) => ({
    ...segment,
    end: all[index + 1]?.start ?? file.offset,
  }))
}

/** The segment that the request with the lock writes to, and the state that records it. */
export function withOwnSegment(file: StoredFile): { segment: Recorded; storeState: StoreState } {
  const last = recorded(file).at(-1)
  if (last?.epoch === file.epoch) return { segment: last, storeState: file.storeState }
  const segment = { epoch: file.epoch, start: file.offset }
  const earlier = recorded(file).filter(({ start }) => start < file.offset)
  return { segment, storeState: { segments: [...earlier, segment] } }
}
