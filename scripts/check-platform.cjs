// CommonJS, so that a Node too old for the other scripts still gets to say so.
const [major, minor] = process.versions.node.split('.').map(Number)

function refuse(message) {
  console.error(`affix: ${message}`)
  process.exit(1)
}

if (major < 20 || (major === 20 && minor < 19))
  refuse(`Node 20.19 or later is needed; this is ${process.version}.`)
if (process.platform === 'win32') refuse('On Windows, run this in WSL, or run `docker compose up`.')
