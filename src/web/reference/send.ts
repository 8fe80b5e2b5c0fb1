import { authorization } from '../shared/credential.js'
import { ROOT } from '../shared/root.js'
import type { Operation } from './document.js'

/** The entries of a form whose names are `place:name`, without those left empty. */
function entriesIn(form: FormData, place: string): [string, FormDataEntryValue][] {
  return [...form]
    .filter(([name, value]) => name.startsWith(`${place}:`) && (value instanceof File ? value.name : value))
    .map(([name, value]) => [name.slice(place.length + 1), value])
}

function requestOf({ method, path }: Operation, form: FormData, type: string | undefined): Request {
  const filled = path.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(String(form.get(`path:${name}`))))
  const url = new URL(`.${filled}`, ROOT)
  for (const [name, value] of entriesIn(form, 'query')) url.searchParams.set(name, String(value))
  const headers = new Headers(authorization())
  for (const [name, value] of entriesIn(form, 'header')) headers.set(name, String(value))
  if (type === 'multipart/form-data') {
    const body = new FormData()
    for (const [name, value] of entriesIn(form, 'part')) body.append(name, value)
    return new Request(url, { method, headers, body })
  }
  const body = entriesIn(form, 'body')[0]?.[1]
  if (type && body) headers.set('Content-Type', type)
  return new Request(url, { method, headers, body })
}

async function bodyText(response: Response): Promise<string> {
  if (response.body === null) return ''
  if (response.headers.has('content-disposition')) {
    // A file may be far larger than the page can hold.
    await response.body.cancel()
    return '(the bytes of the file)'
  }
  const text = await response.text()
  const isJson = text !== '' && /json/.test(response.headers.get('content-type') ?? '')
  return isJson ? JSON.stringify(JSON.parse(text), null, 2) : text
}

/** Sends what the form holds, and gives the exchange as text. */
export async function send(operation: Operation, form: FormData, type: string | undefined): Promise<string> {
  try {
    const request = requestOf(operation, form, type)
    const response = await fetch(request, { cache: 'no-store' })
    const headers = [...response.headers].map(([name, value]) => `${name}: ${value}`)
    const status = `${response.status} ${response.statusText}`
    return [`${request.method} ${request.url}`, '', status, ...headers, '', await bodyText(response)]
      .join('\n')
      .trim()
  } catch (error) {
    return `The request failed: ${(error as Error).message}`
  }
}
