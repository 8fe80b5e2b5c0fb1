import { become, install, stopWithParent } from './bootstrap.mjs'

stopWithParent()
await install({ dev: true })
await become('node_modules/vitest/vitest.mjs', ['run', ...process.argv.slice(2)])
