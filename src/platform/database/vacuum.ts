import type { Database } from './database.js'

/**
 * The embedded database has no autovacuum, so this applies the same rule: vacuum tables in which 10% of rows
 * changed.
 */
export async function vacuum({ pool }: Database): Promise<void> {
  // A session reports its statistics only when it is idle, and the embedded session never counts as idle.
  await pool.query('select pg_stat_force_next_flush()')
  const { rows } = await pool.query<{ name: string }>(`
    select relid::regclass::text as name from pg_stat_user_tables join pg_class on oid = relid
    where n_mod_since_analyze > 50 + 0.1 * reltuples`)
  for (const { name } of rows) await pool.query(`vacuum analyze ${name}`)
}
