import { requireAdmin } from '../../access/rules.js'
import { answers } from '../../http/routing/openapi.js'
import type { Route } from '../../http/routing/route.js'
import type { Metrics } from '../../metrics/metrics.js'
import { readSharedMetrics } from '../../metrics/shared.js'

export function metricsRoute({ registry }: Metrics): Route {
  const text = {
    description: 'The text format of Prometheus.',
    content: { 'text/plain': { schema: { type: 'string' as const } } },
  }
  return {
    path: '/metrics',
    operations: {
      GET: {
        describe: {
          tags: ['Operations'],
          operationId: 'getMetrics',
          summary: 'Metrics for Prometheus',
          responses: { ...answers({}), 200: text },
        },
        async handle({ principal, services }) {
          requireAdmin(principal, 'read the metrics')
          const shared = await readSharedMetrics(services)
          const body = `${await registry.metrics()}\n${await shared.metrics()}`
          return { status: 200, headers: { 'Content-Type': registry.contentType }, body }
        },
      },
    },
  }
}
