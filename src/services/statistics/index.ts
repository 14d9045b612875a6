export { createStatistics } from './routes.js'
export * from './schemas.js'
export * from './statistics-service.js'
