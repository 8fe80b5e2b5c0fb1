import { symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { pathOf } from './parts.js'
import { freePort, isListening, startProcess, tempDir } from './processes.js'

/** Runs nginx with what `http` gives for a port as the inside of its `http` block. */
export async function runNginx(http: (port: number) => string) {
  const dir = tempDir('nginx')
  const port = await freePort()
  const temp = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  )
  const config = `
    ${process.getuid?.() === 0 ? 'user root;' : ''}
    daemon off;
    pid nginx.pid;
    events { worker_connections 4096; }
    http { access_log off; ${temp.join(' ')} ${http(port)} }`
  await writeFile(join(dir, 'nginx.conf'), config)
  await symlink(fileURLToPath(new URL('../../deploy/snippets', import.meta.url)), join(dir, 'snippets'))
  const nginx = startProcess([pathOf('nginx'), '-p', dir, '-c', 'nginx.conf', '-e', 'stderr'])
  await nginx.until(() => isListening(port))
  return { url: `http://127.0.0.1:${port}`, logs: nginx.output, stop: () => nginx.end() }
}

export interface NginxOptions {
  upstreams: string[]
  /** nginx's own default is 1 MiB. */
  maxBody?: string
  /** More directives for the location. */
  directives?: string
}

/** A gateway as people find it: nginx's defaults, passing `Host` on, and taking the upstreams in turn. */
export function startNginx({ upstreams, maxBody, directives = '' }: NginxOptions) {
  return runNginx(
    (port) => `
      upstream affix { ${upstreams.map((url) => `server ${new URL(url).host} max_fails=0;`).join(' ')} }
      server {
        listen 127.0.0.1:${port};
        ${maxBody ? `client_max_body_size ${maxBody};` : ''}
        location / {
          proxy_pass http://affix;
          proxy_http_version 1.1;
          proxy_set_header Host $http_host;
          ${directives}
        }
      }`,
  )
}
