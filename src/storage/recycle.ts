import { MessageChannel } from 'node:worker_threads'

// Node gives each piece of a body or a file its own buffer. Left to the collector, a gigabyte of them sets off
// dozens of full collections, which cost more than hashing it. A buffer sent to a closed port is freed at once.

const SOLE_USE = Symbol('sole use')
/** Below this size, freeing costs more than it saves. */
const SMALLEST_BYTES = 16 * 1024

type Marked = Buffer & { [SOLE_USE]?: true }

const { port1: closedPort } = new MessageChannel()
closedPort.close()

/** Marks a buffer that only the next function to get it will use, so that `recycle` may free it. */
export function markSoleUse(buffer: Marked): Buffer {
  if (buffer.length >= SMALLEST_BYTES && buffer.length === buffer.buffer.byteLength) buffer[SOLE_USE] = true
  return buffer
}

/** Frees the buffers that were marked. They are empty afterwards. */
export function recycle(buffers: Marked[]): void {
  const spent = buffers.filter((buffer) => buffer[SOLE_USE]).map(({ buffer }) => buffer as ArrayBuffer)
  if (spent.length > 0) closedPort.postMessage(null, spent)
}

/**
 * glibc hands freed memory back to the system at once, and faults it in again for the next buffers. Once it has
 * seen a large block freed, it keeps up to twice that much: see M_MMAP_THRESHOLD in mallopt(3).
 */
export function keepFreedMemory(): void {
  recycle([markSoleUse(Buffer.allocUnsafeSlow(8 * 1024 * 1024))])
}
