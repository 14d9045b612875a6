export { geometry, instant, sortableText } from './columns.js'
export { type Database, type DatabaseOptions, type Db, openDatabase } from './database.js'
export { explainDatabaseError, isUniqueViolation } from './errors.js'
