import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { affixMain, repository } from '../support/affix.js'
import { codeIn, readPage } from '../support/docs.js'
import { pdf, sha256 } from '../support/files.js'
import { openPage } from '../support/page.js'
import { has } from '../support/parts.js'
import { freePort, startProcess, tempDir } from '../support/processes.js'

/** The folder that the first step leaves. That step needs the registry, so the install tests run it. */
function installedFolder() {
  const cwd = tempDir('erp')
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true })
  for (const name of ['hono', '@hono', 'standardwebhooks'])
    symlinkSync(join(repository, 'node_modules', name), join(cwd, 'node_modules', name))
  symlinkSync(repository, join(cwd, 'node_modules/affix-server'))
  symlinkSync(affixMain, join(cwd, 'node_modules/.bin/affix'))
  return cwd
}

test.skipIf(!['nginx', 'curl', 'jq', 'openssl', 'chromium'].every(has))(
  'the commands of the tutorial print what it shows, and its link lets a browser upload over TLS',
  { timeout: 240_000 },
  async () => {
    const ports = { 8080: await freePort(), 8443: await freePort(), 9000: await freePort() }
    const text = readPage('docs/guides/tutorial.md').replace(/\b(8080|8443|9000)\b/g, (port) => ports[port])
    const [, ...steps] = codeIn(text, 'sh')
    const stop = steps.pop()
    const pause = 'echo PAUSED; until [ -e go-on ]; do sleep 0.1; done'
    const cwd = installedFolder()
    const shell = startProcess(
      ['bash', '--norc', '-euo', 'pipefail', '-c', [...steps, pause, stop].join('\n')],
      {
        cwd,
        env: { PATH: `${dirname(process.execPath)}:${process.env.PATH}`, HOME: cwd },
      },
    )
    await shell.until(() => shell.stdout().includes('PAUSED'))
    for (const shown of codeIn(text, 'text')) expect(shell.stdout()).toContain(shown)

    const [link] = /^https:\S+#token=\S+/m.exec(shell.stdout())
    const { choose, download, faults } = await openPage(link, { ignoreHTTPSErrors: true })
    await choose('contract.pdf', pdf(6_000_000))
    expect(sha256((await download('contract.pdf')).bytes)).toBe(sha256(pdf(6_000_000)))
    expect(faults).toEqual([])
    await expect
      .poll(() => readFileSync(join(cwd, 'receiver.log'), 'utf8'))
      .toContain('user-17 attached contract.pdf to invoice 42')

    writeFileSync(join(cwd, 'go-on'), '')
    expect(await shell.exited).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Files checked: 4 '),
    })
  },
)
