import type { Database } from 'sql.js'

export type { Database as Sqlite } from 'sql.js'

const MAGIC = 'SQLite format 3\0'
/** Of the two header bytes that name the kind of journal. */
const JOURNAL_OFFSET = 18

export const isSqlite = (bytes: Uint8Array): boolean =>
  Buffer.from(bytes.subarray(0, MAGIC.length)).toString('latin1') === MAGIC

/** A database in memory, which the caller must close. It takes `file` over. */
export async function openSqlite(file?: Uint8Array): Promise<Database> {
  const { default: initSqlJs } = await import('sql.js')
  const { Database } = await initSqlJs()
  // QGIS leaves files in write-ahead mode, which needs shared memory.
  return new Database(file?.fill(1, JOURNAL_OFFSET, JOURNAL_OFFSET + 2))
}

/** The bytes of a new database, once `fill` has filled it. */
export async function buildSqlite(fill: (database: Database) => Promise<void>): Promise<Uint8Array> {
  const database = await openSqlite()
  try {
    database.run('pragma journal_mode = off; begin')
    await fill(database)
    database.run('commit')
    return database.export()
  } finally {
    database.close()
  }
}

export function* rowsOf(database: Database, query: string, values: (string | number)[] = []) {
  const statement = database.prepare(query, values)
  try {
    while (statement.step()) yield statement.getAsObject()
  } finally {
    statement.free()
  }
}

export const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`
