import { expect, test } from 'vitest'
import { listAttachments } from '../../src/attachments/list.js'
import { connect } from '../../src/db/connection.js'
import { startAffix } from '../support/affix.js'

const VERSIONS = 5000
const affix = await startAffix()

/** The rows that a plan's scans touched, those that they threw away included. */
function rowsRead(node) {
  const own = node['Relation Name'] ? node['Actual Rows'] + (node['Rows Removed by Filter'] ?? 0) : 0
  return (node.Plans ?? []).reduce((sum, child) => sum + rowsRead(child), own * node['Actual Loops'])
}

test('listing a field reads each version once at most, although the newer half is deleted', async () => {
  await affix.sql(`insert into affix.attachments (id, entity_type, entity_id, field, version, url, metadata, created_by, deleted_at)
    select gen_random_uuid(), 'a', '1', 'f', n, 'https://example.com/', '{}', 'a', case when n > ${VERSIONS / 2} then now() end
    from generate_series(1, ${VERSIONS}) n; analyze affix.attachments`)
  const db = connect({ connectionString: affix.databaseUrl })
  let statement = { sql: '', parameters: [] }
  const watched = db.withPlugin({
    transformQuery({ node, queryId }) {
      statement = db.getExecutor().compileQuery(node, queryId)
      return node
    },
    transformResult: async ({ result }) => result,
  })
  for (const filter of [
    {},
    { entityType: 'a', entityId: '1' },
    { entityType: 'a', entityId: '1', field: 'f' },
  ]) {
    const { items } = await listAttachments(watched, { ...filter, within: null }, { limit: 50, cursor: null })
    expect(items.map(({ version }) => version)).toEqual([VERSIONS / 2])
    const [row] = await affix.sql(`explain (analyze, format json) ${statement.sql}`, statement.parameters)
    expect(rowsRead(row['QUERY PLAN'][0].Plan)).toBeLessThan(VERSIONS + 10)
  }
  await db.destroy()
})
