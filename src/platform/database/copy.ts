import type pg from 'pg'
import type { Database } from './database.js'

const ROWS_PER_STEP = 500

interface Table {
  name: string
  columns: { name: string; type: string }[]
  /** The tables that its foreign keys refer to. */
  parents: string[]
}

/** Our tables, but not those of extensions. Generated columns are not copied. */
const TABLES = `
  select c.oid::regclass::text as name,
    (select json_agg(json_build_object('name', quote_ident(attname), 'type', format_type(atttypid, atttypmod)))
     from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped and attgenerated = '') as columns,
    array(select confrelid::regclass::text from pg_constraint where conrelid = c.oid and contype = 'f') as parents
  from pg_class c
  where relkind = 'r' and relnamespace = 'public'::regnamespace
    and not exists (select from pg_depend where objid = c.oid and deptype = 'e')`

const SEQUENCES = `
  select quote_ident(sequencename) as name, last_value from pg_sequences
  where schemaname = 'public' and last_value is not null`

/**
 * Copies every row into a database with the same schema, in one transaction, and replaces its contents. Values
 * are copied as text, which all PostgreSQL versions read the same way. Returns the row count of each table.
 */
export async function copyDatabase(from: Database, to: Database): Promise<Map<string, number>> {
  const [source, target] = [await from.pool.connect(), await to.pool.connect()]
  try {
    await source.query('begin isolation level repeatable read read only')
    await target.query('begin')
    const tables = parentsFirst((await source.query<Table>(TABLES)).rows)
    await target.query(`truncate ${tables.map(({ name }) => name)}`)
    const counts = new Map<string, number>()
    for (const table of tables) counts.set(table.name, await copyTable(source, target, table))
    for (const { name, last_value } of (await source.query(SEQUENCES)).rows) {
      await target.query('select setval($1, $2)', [name, last_value])
    }
    await target.query('commit')
    await target.query('analyze')
    return counts
  } finally {
    // Closing the connections ends whatever transaction is still open.
    source.release(true)
    target.release(true)
  }
}

async function copyTable(
  source: pg.PoolClient,
  target: pg.PoolClient,
  { name, columns }: Table,
): Promise<number> {
  const names = columns.map((column) => column.name)
  const insert = `
    insert into ${name} (${names}) overriding system value
    select ${columns.map((column) => `${column.name}::${column.type}`)}
    from unnest(${names.map((_, i) => `$${i + 1}::text[]`)}) as given (${names})`
  await source.query(
    `declare copied no scroll cursor for select ${names.map((one) => `${one}::text`)} from ${name}`,
  )
  let count = 0
  for (;;) {
    const { rows } = await source.query({ text: `fetch ${ROWS_PER_STEP} from copied`, rowMode: 'array' })
    if (rows.length === 0) break
    const values = names.map((_, i) => rows.map((row) => row[i]))
    await target.query(insert, values)
    count += rows.length
  }
  await source.query('close copied')
  return count
}

function parentsFirst(tables: Table[]): Table[] {
  const seen = new Set<Table>()
  const visit = (table: Table): Table[] => {
    if (seen.has(table)) return []
    seen.add(table)
    return [...tables.filter(({ name }) => table.parents.includes(name)).flatMap(visit), table]
  }
  return tables.flatMap(visit)
}
