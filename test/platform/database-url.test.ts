import fc from 'fast-check'
import pg from 'pg'
import { expect, test } from 'vitest'
import { parseServerUrl } from '../../src/platform/database/server/url.js'

const placesOf = (url, env = {}) =>
  parseServerUrl(url, env).addresses.map(({ host, port }) => `${host} ${port}`)
const modeOf = (url, env = {}) => parseServerUrl(url, env).addresses[0].ssl.mode

test.each([
  ['postgres://u:p@a:1,b,[::1]:3/db', ['a 1', 'b 5432', '::1 3']],
  ['postgresql:///db?host=a,b&port=1,2', ['a 1', 'b 2']],
  ['postgresql:///db?host=a,b&port=7', ['a 7', 'b 7']],
  ['postgres://u@%2Fvar%2Frun%2Fpostgresql/db', ['/var/run/postgresql 5432']],
  ['postgres://', ['localhost 5432']],
])('the hosts of %s', (url, expected) => expect(placesOf(url)).toEqual(expected))

test('the environment fills in what the URL leaves out', () => {
  const env = { PGHOST: 'a', PGPORT: '9', PGSSLMODE: 'require' }
  expect([placesOf('postgres:///db', env), placesOf('postgres://b:1/db', env)]).toEqual([['a 9'], ['b 1']])
  expect([modeOf('postgres://b', env), modeOf('postgres://b?sslmode=allow', env)]).toEqual([
    'require',
    'allow',
  ])
})

test.each([
  ['db.example', 'prefer'],
  ['127.0.0.1', 'allow'],
  ['db.example?ssl=true', 'verify-full'],
  ['db.example?sslrootcert=ca.crt', 'verify-full'],
  ['db.example?ssl=no-verify', 'no-verify'],
  ['db.example?ssl=0', 'disable'],
  ['?host=/tmp&sslmode=require', 'disable'],
])('the SSL mode of postgres://%s is %s', (rest, mode) => expect(modeOf(`postgres://${rest}`)).toBe(mode))

test.each([
  ['a?sslmode=always', 'sslmode must be'],
  ['a?sslmode=require&sslrootcert=system', 'needs sslmode=verify-full'],
  ['a?target_session_attrs=standby', 'because Swath writes'],
  ['a?connect_timeout=soon', 'connect_timeout must be'],
  ['a,b,c?port=1,2', '2 ports for 3 hosts'],
  ['u:secret/@a', 'Percent-encode'],
  [`${'a,'.repeat(16)}a`, 'limit of 16 hosts'],
])('postgres://%s is rejected', (rest, message) => {
  expect(() => parseServerUrl(`postgres://${rest}`, {})).toThrow(message)
})

// Released versions gave the whole URL to `pg`.
test.each([
  'postgres://u:p%40ss%2F@db.example:6432/my%20db?application_name=x&options=-c%20work_mem%3D1MB',
  'postgres://u:p@ss,w:rd@db.example/db',
  'postgres://u:100%@db.example/db?options=-c work_mem=1MB',
  'postgres://u:a b@/db?host=/cloudsql/project:region:name',
  'postgres://u@%2Ftmp:5433/db',
  'postgres://[::1]:5433/db?user=u&password=p',
  'postgres://u@ignored:1/db?host=db.example&port=2',
])('%s means what it means to pg', (url) => {
  const read = (connectionString) => {
    const { connectionParameters, password } = new pg.Client({ connectionString })
    return { ...connectionParameters, password }
  }
  expect(read(parseServerUrl(url, {}).addresses[0].connectionString)).toEqual(read(url))
})

test('any text gives valid addresses, or an error that does not quote the password', () => {
  const pieces = [
    ...':/?#@[],&=%+ a1',
    '%2F',
    'host=',
    'port=',
    'sslmode=',
    'constructor',
    'connect_timeout=',
  ]
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 12 }), (parts) => {
      let parsed
      try {
        parsed = parseServerUrl(`postgres://u:hunter2${parts.join('')}`, {})
      } catch (error) {
        return error.constructor === Error && !error.message.includes('hunter2')
      }
      return parsed.addresses.every(({ host, port }) => host && port >= 1 && port <= 65_535)
    }),
    { numRuns: 3000 },
  )
})
