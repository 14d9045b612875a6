export default {
  dialect: 'postgresql',
  casing: 'snake_case',
  schema: ['./src/platform/jobs/tables.ts', './src/services/*/tables.ts'],
  out: './migrations',
}
