import type { Call } from '../call.js'

// Senders that cannot be changed, and need an answer of their own. None of this decides what a caller may do.

/** Java's HttpURLConnection, or Android's, under the name that it gives itself. tus-java-client sets no other. */
export function isHttpUrlConnection(call: Call): boolean {
  return /(^|\s)Java\/\d\S*$|^Dalvik\//.test(call.header('user-agent') ?? '')
}

/** An HTTP action of Logic Apps or Power Automate. */
export function isLogicApps({ header }: Pick<Call, 'header'>): boolean {
  return header('x-ms-workflow-id') !== undefined || /\bazure-logic-apps\//.test(header('user-agent') ?? '')
}

/** Unless told otherwise, nginx puts "Connection: close" before the client's headers. Clients put theirs among them. */
export function isThroughDefaultNginx({ incoming, header }: Call): boolean {
  if (header('connection') !== 'close') return false
  const first = incoming?.rawHeaders.find((text) =>
    /^(connection|tus-resumable|user-agent|accept)$/i.test(text),
  )
  return first === 'Connection'
}
