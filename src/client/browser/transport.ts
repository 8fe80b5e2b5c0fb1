import { AffixClientError } from '../error.js'
import type { Answer, Sending } from '../platform.js'

/** Sends with XMLHttpRequest, because `fetch` tells nothing of a body's progress. */
export function xhrTransport(sending: Sending): Promise<Answer> {
  const { method, url, headers, body, signal, onActivity } = sending
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest()
    xhr.open(method, url)
    xhr.withCredentials = sending.withCredentials === true
    for (const [name, value] of Object.entries(headers)) xhr.setRequestHeader(name, value)
    if (body) xhr.upload.onprogress = (event) => onActivity(event.loaded)
    xhr.onload = () => {
      // Asking for a header that CORS hides would log an error to the console.
      const exposed = `\n${xhr.getAllResponseHeaders().toLowerCase()}`
      const header = (name: string): string | undefined =>
        exposed.includes(`\n${name.toLowerCase()}:`) ? (xhr.getResponseHeader(name) ?? undefined) : undefined
      resolve({ status: xhr.status, header, text: xhr.responseText, underlying: xhr })
    }
    xhr.onerror = xhr.onabort = () => reject(unreachable(new URL(url).origin))
    signal.addEventListener('abort', () => xhr.abort())

    xhr.send(body ?? null)
  })
}

function unreachable(origin: string): AffixClientError {
  const hint =
    origin === location.origin ? '' : ` If it is up, check that --cors-origin allows ${location.origin}.`
  return new AffixClientError('network_error', `Cannot reach ${origin}.${hint}`)
}
