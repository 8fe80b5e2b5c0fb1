import { sql } from 'kysely'
import { purgeAfterMsOf, type Settings } from '../config/table.js'
import type { Db } from '../db/tables.js'

// An instance or a sweep from cron easily lacks a setting of the server, and a purge cannot be undone. So the database
// records the longest periods that a server has had, and they apply to every instance and sweep until they are
// replaced.

const FOR_EVER = Number.POSITIVE_INFINITY
const UNITS = { y: 366 * 86_400_000, d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 }

/** A row of `affix.retention`. */
export interface Period {
  flag: '--retain' | '--purge-after' | '--expire-unlinked-after'
  entity_type: string
  duration_ms: number
}

function periodsOf(settings: Settings): Period[] {
  const { retentions, expireUnlinkedAfterMs } = settings
  return [
    ...retentions.map(
      ({ entityType, durationMs }): Period => ({
        flag: '--retain',
        entity_type: entityType,
        duration_ms: durationMs,
      }),
    ),
    { flag: '--purge-after', entity_type: '', duration_ms: purgeAfterMsOf(settings) },
    { flag: '--expire-unlinked-after', entity_type: '', duration_ms: expireUnlinkedAfterMs ?? FOR_EVER },
  ]
}

export async function readPeriods(db: Db): Promise<Period[]> {
  return (await sql<Period>`select * from affix.retention order by flag, entity_type`.execute(db)).rows
}

/** Lengthens the recorded periods to these settings, and never shortens one. */
export async function recordPeriods(db: Db, settings: Settings): Promise<void> {
  // Nobody chose the default, so it does not overrule a --purge-after that somebody typed.
  const chosen = periodsOf(settings).filter(
    ({ flag }) => flag !== '--purge-after' || settings.purgeAfterMs !== null,
  )
  const column = (name: keyof Period): string[] => chosen.map((period) => String(period[name]))
  await sql`insert into affix.retention as old
    select flag, entity_type, max(duration_ms)
    from unnest(${column('flag')}::text[], ${column('entity_type')}::text[], ${column('duration_ms')}::float8[])
      as given (flag, entity_type, duration_ms)
    group by flag, entity_type order by flag, entity_type
    on conflict (flag, entity_type) do update set duration_ms = greatest(old.duration_ms, excluded.duration_ms)
  `.execute(db)
}

export function replacePeriods(db: Db, settings: Settings): Promise<void> {
  return db.transaction().execute(async (trx) => {
    await sql`delete from affix.retention`.execute(trx)
    await recordPeriods(trx, settings)
  })
}

/** The recorded periods that these settings fall short of. */
export async function findLongerPeriods(db: Db, settings: Settings): Promise<Period[]> {
  const own = periodsOf(settings)
  return (await readPeriods(db)).filter(
    ({ flag, entity_type, duration_ms }) =>
      !own.some((it) => it.flag === flag && it.entity_type === entity_type && it.duration_ms >= duration_ms),
  )
}

/**
 * The settings, with each period lengthened to the recorded one. The record is read each time, as another server may
 * just have started.
 */
export async function settingsInForce(db: Db, settings: Settings): Promise<Settings> {
  const inForce = { ...settings, retentions: [...settings.retentions] }
  const longer = await findLongerPeriods(db, settings)
  for (const { flag, entity_type: entityType, duration_ms: durationMs } of longer) {
    if (flag === '--retain') inForce.retentions.push({ entityType, durationMs })
    else if (flag === '--purge-after') inForce.purgeAfterMs = durationMs
    else inForce.expireUnlinkedAfterMs = durationMs === FOR_EVER ? null : durationMs
  }
  return inForce
}

/** Writes a period as it is typed, such as `--retain invoice=10y`. */
export function formatPeriod({ flag, entity_type: entityType, duration_ms: ms }: Period): string {
  if (ms === FOR_EVER) return `no ${flag}`
  const [unit, size] = Object.entries(UNITS).find(([, size]) => ms % size === 0) ?? ['ms', 1]
  return `${flag} ${entityType && `${entityType}=`}${ms === 0 ? 0 : `${ms / size}${unit}`}`
}
