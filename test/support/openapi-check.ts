import { Ajv2020 } from 'ajv/dist/2020.js'
import formats from 'ajv-formats'
import type { Answer, Sending } from './http.js'

// biome-ignore lint/suspicious/noExplicitAny: the document is whatever the server sent
type Json = any

/** Headers of HTTP itself, or of every answer, which no operation lists. */
const COMMON =
  /^(date|connection|keep-alive|transfer-encoding|content-(type|length|security-policy)|cache-control|vary|x-content-type-options|x-request-id|tus-resumable)$/

/** Changes a schema so that it refuses any member which the document does not name. */
function closed(schema: Json): Json {
  if (typeof schema !== 'object' || schema === null) return schema
  if (Array.isArray(schema)) return schema.map(closed)
  const inner = Object.fromEntries(Object.entries(schema).map(([key, value]) => [key, closed(value)]))
  return schema.type === 'object' && schema.properties ? { additionalProperties: false, ...inner } : inner
}

/** Checks requests and answers against an OpenAPI document, and keeps count of what they have shown of it. */
export function contractOf(document: Json) {
  const ajv = formats.default(new Ajv2020({ allErrors: true, keywords: ['example', 'components'] }))
  const operations = Object.entries<Json>(document.paths).flatMap(([path, methods]) =>
    Object.entries<Json>(methods).map(([method, operation]) => ({
      ...operation,
      method: method.toUpperCase(),
      pattern: new RegExp(`^${path.replace(/\{\w+\}/g, '[^/]+')}$`),
    })),
  )
  const unseen = new Set(
    operations.flatMap(({ operationId, responses }) =>
      Object.entries<Json>(responses)
        .filter(([status]) => status !== 'default')
        .flatMap(([status, { headers = {} }]) =>
          ['', ...Object.keys(headers)].map((name) => `${operationId} ${status} ${name}`.trim()),
        ),
    ),
  )

  function schemaFaults(what: string, schema: Json, value: unknown) {
    const validate = ajv.compile(closed({ ...schema, components: document.components }))
    return validate(value) ? [] : [`${what}: ${ajv.errorsText(validate.errors)}`]
  }

  /** What the server took, the document must allow. */
  function requestFaults({ parameters = [], requestBody }: Json, url: URL, { headers = {}, json }: Sending) {
    const isNamed = (place: string, name: string) =>
      parameters.some((one: Json) => one.in === place && one.name.toLowerCase() === name.toLowerCase())
    const ownHeaders = Object.keys(headers).filter((name) => !/^(content-type|authorization)$/i.test(name))
    return [
      ...[...url.searchParams.keys()]
        .filter((name) => !isNamed('query', name))
        .map((name) => `took ?${name}`),
      ...ownHeaders.filter((name) => !isNamed('header', name)).map((name) => `took ${name}`),
      ...parameters
        .filter(
          (one: Json) =>
            one.required && one.in !== 'path' && !(one.name in headers || url.searchParams.has(one.name)),
        )
        .map((one: Json) => `did not need ${one.name}`),
      ...(json === undefined
        ? []
        : schemaFaults('request', requestBody.content['application/json'].schema, json)),
    ]
  }

  function bodyFaults({ content }: Json, answer: Answer, method: string) {
    if (method === 'HEAD' || !content) return answer.bytes.length > 0 ? ['has a body'] : []
    const type = answer.headers['content-type']?.split(';')[0] as string
    const media = content[type] ?? content['*/*']
    if (!media) return [`is ${type}`]
    return schemaFaults('body', media.schema, answer.body ?? String(answer.bytes))
  }

  function faultsOf(method: string, url: URL, sending: Sending, answer: Answer): string[] {
    const operation = operations.find((one) => one.method === method && one.pattern.test(url.pathname))
    if (!operation) return [`${method} ${url.pathname} is not documented`]
    const name = `${operation.operationId} ${answer.status}`
    const isProblem = answer.status >= 400
    const described = operation.responses[answer.status] ?? (isProblem && operation.responses.default)
    if (!described) return [`${name} is not documented`]
    unseen.delete(name)
    const listed = Object.keys(described.headers ?? {})
    for (const header of listed)
      if (header.toLowerCase() in answer.headers) unseen.delete(`${name} ${header}`)
    const unlisted = Object.keys(answer.headers).filter(
      (header) => !COMMON.test(header) && !listed.some((one) => one.toLowerCase() === header),
    )
    return [
      ...bodyFaults(described, answer, method),
      ...(isProblem
        ? []
        : [...unlisted.map((header) => `sent ${header}`), ...requestFaults(operation, url, sending)]),
    ].map((fault) => `${name} ${fault}`)
  }

  /** `unseen` lists the documented answers and headers that no exchange has shown. */
  return { operations, faultsOf, unseen: () => [...unseen] }
}
