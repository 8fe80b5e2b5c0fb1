import { randomBytes } from 'node:crypto'
import { readFile, realpath } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { expect, it } from 'vitest'
import { startAffix } from '../support/affix.js'
import { has } from '../support/parts.js'
import { tempDir } from '../support/processes.js'
import { create, expectAttached, patch } from './wire.js'

/** A system call, with the lines of the trace on which it began and returned. */
type Call = { text: string; began: number; returned: number }

/** strace splits a call in two when another thread's call comes between. */
function parseTrace(trace: string) {
  const calls: Call[] = []
  const latest = new Map<string, Call>()
  for (const [index, line] of trace.split('\n').entries()) {
    const [, thread = '', text = ''] = /^(\d+) +(.*)/.exec(line) ?? []
    const resumed = text.startsWith('<...') && latest.get(thread)
    if (resumed) {
      Object.assign(resumed, { text: resumed.text + text, returned: index })
    } else {
      const call = { text, began: index, returned: index }
      calls.push(call)
      latest.set(thread, call)
    }
  }
  return calls
}

it.skipIf(!has('strace'))('syncs the data file and its folder before it commits an offset', async () => {
  const trace = join(tempDir(), 'trace')
  const affix = await startAffix({
    wrap: [
      ...[
        'strace',
        '--follow-forks',
        '--seccomp-bpf',
        '--decode-fds=path',
        '--string-limit=4096',
        '-o',
        trace,
      ],
      ...['-e', 'trace=openat,write,writev,pwrite64,pwritev,fsync,fdatasync'],
      // Slow syncs, so that a commit which did not wait for them would overtake them.
      ...['-e', 'inject=fsync,fdatasync:delay_enter=200ms'],
    ],
    // io_uring would hide file calls from the trace.
    env: { UV_USE_IO_URING: '0' },
  })
  const bytes = randomBytes(70_001 + 50_003)
  const path = await create(affix, bytes.length)
  expect((await patch(affix, path, 0, bytes.subarray(0, 70_001))).status).toBe(204)
  expect((await patch(affix, path, 70_001, bytes.subarray(70_001))).status).toBe(204)
  await expectAttached(affix, bytes)
  await affix.stop()

  const folder = await realpath(join(affix.dataDir, 'files'))
  const file = join(folder, basename(path))
  const calls = parseTrace(await readFile(trace, 'utf8'))
  const on = (name: RegExp, target: string) =>
    calls.filter(({ text }) => name.test(text) && text.includes(`<${target}>`))
  const syncsBetween = (target: string, first?: Call, then?: Call) =>
    on(/^f(data)?sync\(.*= 0/, target).filter(
      (sync) => first && then && first.returned < sync.began && sync.returned < then.began,
    )
  const commits = [70_001, bytes.length].map((offset) =>
    calls.find(({ text }) => text.includes('<socket:') && text.includes(`\\"committed\\":${offset}`)),
  )

  expect(syncsBetween(folder, on(/^openat\(.*O_CREAT/, file)[0], commits[0])).not.toEqual([])
  for (const [chunk, commit] of commits.entries()) {
    const lastWrite = on(/^pwrite/, file).findLast(({ began }) => chunk === 1 || began < (commit?.began ?? 0))
    expect(syncsBetween(file, lastWrite, commit)).not.toEqual([])
  }
})
