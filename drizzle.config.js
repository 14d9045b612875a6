export default {
  dialect: 'postgresql',
  casing: 'snake_case',
  schema: './src/services/*/tables.ts',
  out: './migrations',
}
