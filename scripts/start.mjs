import { become, build, install, stopWithParent } from './bootstrap.mjs'

stopWithParent()
await build({ ifStale: true })
await install({ dev: false })
await become('dist/cli/main.js', ['serve', ...process.argv.slice(2)])
