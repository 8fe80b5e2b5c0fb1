// This folder takes a request to its handler. This file checks the origin, identifies the caller, runs the handler, and
// turns its reply or its error into an answer.

import { randomUUID } from 'node:crypto'
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response'
import type { OpenAPIHono, RouteConfig } from '@hono/zod-openapi'
import type { Context } from 'hono'
import type { StatusCode } from 'hono/utils/http-status'
import { NOBODY } from '../../access/principal.js'
import { AffixError } from '../../errors.js'
import { actorKindOf } from '../../events/event.js'
import { headerValue } from '../../input/header-values.js'
import type { Bindings, Call, Reply, Services } from '../call.js'
import { clientAddress } from '../request/address.js'
import { isLogicApps } from '../request/senders.js'
import { sendDirectly, toWebStream } from '../response/file-body.js'
import { asAffixError, problem } from '../response/problem.js'
import { actAs, asStandIn, meantMethod } from './method.js'
import { checkOrigin, corsHeaders } from './origins.js'

export type Method = 'GET' | 'HEAD' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'OPTIONS'

export interface Operation {
  /** `own` leaves the credential to the handler. By default one is needed wherever the server has any. */
  access?: 'public' | 'own'
  /** What /openapi.json says of it. */
  describe?: Omit<RouteConfig, 'method' | 'path'>
  handle(call: Call): Promise<Reply> | Reply
}

/** A path, and what each method does there. GET serves HEAD too, unless HEAD has an operation of its own. */
export interface Route {
  /** The path, as OpenAPI writes it. `{entityId}` may hold slashes. */
  path: string
  operations: Partial<Record<Method, Operation>>
  /** Lets a protocol choose the method, and have the last word on each answer. */
  dialect?: Dialect
}

export interface Dialect {
  methodOf(call: Call): string
  statusOf(call: Call, error: AffixError): number
  headers: Record<string, string>
}

/** Routes carry no middleware, which would also run on the routes of an app that mounts Affix. */
export function addRoutes(app: OpenAPIHono, services: Services, routes: Route[]): void {
  for (const route of routes) {
    const handler = (hono: Context): Promise<Response> => services.tasks.track(respond(services, route, hono))
    for (const path of patternsOf(route)) app.all(path, handler)
    for (const [method, { describe, access }] of Object.entries(route.operations)) {
      if (!describe) continue
      const place = { method: method.toLowerCase() as RouteConfig['method'], path: route.path }
      app.openAPIRegistry.registerPath({
        ...(access === 'public' && { security: [] }),
        ...describe,
        ...place,
      })
    }
  }
}

/** The plain pattern comes first, so that a field named "attachments" is not read as part of an id with slashes. */
function patternsOf({ path }: Route): string[] {
  const plain = path.replace(/\{(\w+)\}/g, ':$1')
  const patterns = plain.includes(':entityId')
    ? [plain, plain.replace(':entityId', ':entityId{.+}')]
    : [plain]
  // People and gateways add a slash at the end. The pages have patterns of their own for that.
  return /^\/\w.*[^/]$/.test(path) ? patterns.flatMap((pattern) => [pattern, `${pattern}/`]) : patterns
}

export async function respond(services: Services, route: Route, hono: Context): Promise<Response> {
  const startedAt = performance.now()
  const call = openCall(services, hono)
  const sentMethod = call.method
  let reply: Reply
  let failure: AffixError | undefined
  try {
    actAs(call, meantMethod(call, route.dialect !== undefined))
    if (route.dialect) actAs(call, route.dialect.methodOf(call))
    reply = await perform(call, route)
  } catch (error) {
    failure = asAffixError(error)
    const status = route.dialect?.statusOf(call, failure) ?? failure.status
    reply = problem(failure, call.requestId, status === 423 ? call.busyStatus : status)
  }
  if (call.method !== sentMethod) reply = asStandIn(reply, call.method)
  log(call, reply.status, failure, performance.now() - startedAt)
  const headers = {
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    'X-Request-Id': call.requestId,
    Vary: 'Origin',
    ...(services.stopping.aborted && { Connection: 'close' }),
    ...corsHeaders(call),
    ...route.dialect?.headers,
    ...reply.headers,
  }
  const own = (hono.env as Bindings | undefined)?.ownResponse
  if (reply.file && own) {
    sendDirectly(reply.file, own.writeHead(reply.status, headers))
    return RESPONSE_ALREADY_SENT
  }
  return hono.newResponse(
    reply.file ? toWebStream(reply.file) : (reply.body ?? null),
    reply.status as StatusCode,
    headers,
  )
}

function openCall(services: Services, hono: Context): Call {
  const incoming = (hono.env as Bindings | undefined)?.incoming
  const header = (name: string): string | undefined => headerValue(name, hono.req.header(name), incoming)
  const given = header('x-request-id')
  const requestId = given && /^[\w.:-]{1,100}$/.test(given) ? given : randomUUID()
  const address = clientAddress({ services, incoming, header })
  const busyStatus = isLogicApps({ header }) ? 429 : 423
  return {
    services,
    hono,
    method: hono.req.method,
    incoming,
    header,
    busyStatus,
    principal: NOBODY,
    requestId,
    address,
  }
}

async function perform(call: Call, { operations }: Route): Promise<Reply> {
  checkOrigin(call)
  if (call.services.stopping.aborted)
    throw new AffixError('shutting_down', 'The server is stopping. Try again shortly.')
  const method = call.method as Method
  const operation = Object.hasOwn(operations, method)
    ? operations[method]
    : method === 'HEAD'
      ? operations.GET
      : undefined
  if (operation) {
    if (!operation.access) call.principal = await call.services.authenticator.identify(call.hono)
    return operation.handle(call)
  }
  if (method === 'OPTIONS') return { status: 204 }
  const allowed = Object.keys(operations).join(', ')
  if (!allowed) throw new AffixError('not_found', 'There is no such route. /openapi.json lists them all.')
  throw new AffixError(
    'method_not_allowed',
    `This path takes ${allowed}. If you cannot send the method, POST with its name in X-HTTP-Method-Override.`,
    { headers: { Allow: allowed } },
  )
}

/** Neither the query nor any header is logged: both can hold a credential. */
function log(call: Call, status: number, failure: AffixError | undefined, ms: number): void {
  const { path } = call.hono.req
  const isFault = failure !== undefined && failure.status >= 500
  const level = isFault ? 'error' : /\/(healthz|readyz|metrics)$/.test(path) ? 'debug' : 'info'
  call.services.log[level](
    {
      requestId: call.requestId,
      method: call.method,
      path,
      status,
      ms: Math.round(ms),
      actor: call.principal.subject,
      actorKind: call.principal === NOBODY ? 'anonymous' : actorKindOf(call.principal.owner),
      address: call.address,
      code: failure?.code,
      detail: failure?.message,
      err: isFault ? failure.cause : undefined,
    },
    'request',
  )
}
