import { connect, type Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { ClamdAddress } from '../../../config/clamd.js'

const CONNECT_WITHIN_MS = 5_000
/** Longer than the 120 s after which clamd, by default, gives up on a file. */
const SILENCE_MS = 150_000
const LONGEST_REPLY = 4096

export type Exchange =
  | { reply: string /** Whether the reply came after the last byte. */; isWhole: boolean }
  | { reply: null; fault: 'unreachable' | 'cut' | 'silent'; cause: unknown }

/** Streams bytes to clamd at its pace, and gives its reply. Throws only if the bytes cannot be read. */
export async function instream(
  address: ClamdAddress,
  bytes: AsyncIterable<Buffer> | Buffer[],
  signal: AbortSignal,
): Promise<Exchange> {
  const socket = connect({ ...address, noDelay: true })
  const abort = (): void => void socket.destroy(new Error('Affix is stopping'))
  const sent = { all: false }
  const outcome = listen(socket, sent)
  signal.addEventListener('abort', abort)
  if (signal.aborted) abort()
  try {
    socket.write('zINSTREAM\0')
    for await (const data of bytes) {
      // clamd refuses a long stream by replying and closing. A write that then fails would discard the unread reply.
      await nextTurn()
      if (socket.destroyed) return await outcome
      // A length of zero would end the stream.
      if (data.length > 0) await writeChunk(socket, data)
    }
    sent.all = true
    await writeChunk(socket, Buffer.alloc(0))
    return await outcome
  } finally {
    signal.removeEventListener('abort', abort)
    socket.destroy()
  }
}

/** Resolves once the system has taken the chunk, or the socket has failed. */
function writeChunk(socket: Socket, data: Buffer): Promise<unknown> {
  const length = Buffer.alloc(4)
  length.writeUInt32BE(data.length)
  return new Promise((resolve) => {
    socket.cork()
    socket.write(length)
    socket.write(data, resolve)
    socket.uncork()
  })
}

function listen(socket: Socket, sent: { all: boolean }): Promise<Exchange> {
  return new Promise((resolve) => {
    let fault: 'unreachable' | 'cut' | 'silent' = 'unreachable'
    let cause: unknown = new Error('clamd closed the connection with no reply')
    let text = ''
    socket.setEncoding('utf8').setTimeout(CONNECT_WITHIN_MS)
    socket.on('connect', () => {
      fault = 'cut'
      socket.setTimeout(SILENCE_MS)
    })
    socket.on('timeout', () => {
      fault = 'silent'
      socket.destroy(new Error(`no answer within ${(socket.timeout as number) / 1000} s`))
    })
    socket.on('data', (data: string) => {
      text += data
      if (!text.includes('\0') && text.length < LONGEST_REPLY) return
      resolve({ reply: (text.split('\0')[0] as string).slice(0, LONGEST_REPLY), isWhole: sent.all })
      socket.destroy()
    })
    socket.on('error', (error) => {
      cause = error
    })
    socket.on('close', () => resolve({ reply: null, fault, cause }))
  })
}
