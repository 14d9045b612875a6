import { eq, type SQL, type SQLWrapper, sql } from 'drizzle-orm'
import type { LockStrength, PgColumn, PgTable } from 'drizzle-orm/pg-core'
import type { Db } from './database.js'

interface RowsQuery<Row> extends Promise<Row[]> {
  limit(count: number): Promise<Row[]>
  for(lock: LockStrength): Promise<Row[]>
}

/** A query, to which a limit or a lock can be added. */
export const findRows = <Table extends PgTable>(
  db: Db,
  table: Table,
  where?: SQL,
  ...order: (PgColumn | SQL)[]
) =>
  db
    .select()
    .from(table as PgTable)
    .where(where)
    .orderBy(...order) as unknown as RowsQuery<Table['$inferSelect']>

/** The first row that matches. A lock lasts until the transaction ends. */
export async function findRow<Table extends PgTable>(
  db: Db,
  table: Table,
  where?: SQL,
  { lock = false } = {},
) {
  const query = findRows(db, table, where)
  return (await (lock ? query.for('no key update') : query))[0]
}

/** The usual `lock` of a job definition. */
export const lockRow =
  <Table extends PgTable & { id: PgColumn }>(table: Table) =>
  (tx: Db, id: string) =>
    findRow(tx, table, eq(table.id, id), { lock: true })

/** The list is one parameter, however long it is. */
export const isAnyOf = (column: SQLWrapper, values: (string | number)[]): SQL =>
  // Only a plain equality lets an index on (column, time) return rows in time order.
  values.length === 1 ? sql`${column} = ${values[0]}` : sql`${column} = any(${sql.param(values)})`
