import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build, type Plugin } from 'esbuild'

/**
 * Joins the built command and its packages into a few files, and gives the path of its entry. The tests start the
 * command hundreds of times, and Node spends two thirds of each start on finding and reading modules.
 */
export async function bundleCommand(repository: string) {
  const folder = join(repository, 'node_modules/.cache/affix-bundle')
  const stamp = join(folder, 'sources')
  const sources = readFileSync(join(repository, 'dist/.sources'), 'utf8')
  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== sources) {
    rmSync(folder, { recursive: true, force: true })
    await build({
      entryPoints: [join(repository, 'dist/cli/main.js')],
      outdir: folder,
      bundle: true,
      splitting: true,
      format: 'esm',
      platform: 'node',
      keepNames: true,
      // The first is optional and absent. The second loads files by their place on disk.
      external: ['pg-native', 'graphile-worker'],
      banner: {
        js: "import { createRequire as requireAt } from 'node:module'; const require = requireAt(import.meta.url);",
      },
      plugins: [keepPlaces(join(repository, 'dist'))],
      logLevel: 'error',
    })
    writeFileSync(join(folder, 'package.json'), '{"type": "module"}')
    writeFileSync(stamp, sources)
  }
  return join(folder, 'main.js')
}

/** Affix finds its migrations and pages from the place of the module that asks. */
function keepPlaces(dist: string): Plugin {
  return {
    name: 'keep-places',
    setup: (bundler) =>
      bundler.onLoad({ filter: /[/\\]dist[/\\].*\.js$/ }, ({ path }) => {
        if (!path.startsWith(dist)) return undefined
        const place = JSON.stringify(pathToFileURL(path).href)
        return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', place) }
      }),
  }
}
