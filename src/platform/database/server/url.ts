// Reads the parts of a libpq URL that `pg` ignores, or reads differently from libpq.
import { SSL_PARAMETERS, type SslSettings, sslSettingsOf } from './ssl.js'

export interface Address {
  /** A name, an IP address or the folder of a Unix socket. */
  host: string
  port: number
  /** What `pg` reads: the URL with this host alone, and without SSL parameters. */
  connectionString: string
  ssl: SslSettings
}

export interface ServerUrl {
  addresses: Address[]
  /** How long a server may take to accept a connection, or to show that it is running a statement. */
  timeoutMs: number
  /** Whether a read-only server is refused even when there is no other. */
  mustBeWritable: boolean
  /** The URL's own `statement_timeout`, in milliseconds. */
  statementTimeoutMs: number | undefined
}

const MAX_HOSTS = 16
const DEFAULT_TIMEOUT_SECONDS = 10
const URL_PARTS = /^(postgres(?:ql)?:\/\/(?:[^/?#]*@)?)([^/?#]*)([^?#]*)(?:\?([^#]*))?/
const HOST_AND_PORT = /^(?:\[([^\]]*)\]|([^:]*))(?::([^:]*))?$/

/** The parameters that are read here, and the environment variable that gives the default of each. */
const VARIABLES = new Map(
  Object.entries({
    host: 'PGHOST',
    port: 'PGPORT',
    connect_timeout: 'PGCONNECT_TIMEOUT',
    target_session_attrs: 'PGTARGETSESSIONATTRS',
    statement_timeout: '',
    ...SSL_PARAMETERS,
  }),
)

/** Its errors do not quote the URL, which may contain a password. */
export function parseServerUrl(url: string, env: NodeJS.ProcessEnv): ServerUrl {
  const [, prefix, authority = '', path = '', query = ''] = URL_PARTS.exec(url) ?? []
  if (!prefix) throw new Error('the URL must start with postgres://')
  const given = new Map(new URLSearchParams(query))
  const parameter = (name: string) => given.get(name) || env[VARIABLES.get(name) ?? ''] || undefined
  const others = query.split('&').filter((pair) => pair && !VARIABLES.has(pair.split('=')[0] ?? ''))

  const listed = authority.split(',').map((text) => HOST_AND_PORT.exec(text))
  if (listed.includes(null)) throw new Error('a host must look like name, name:5432 or [::1]:5432')
  const listOf = (name: string, inAuthority: string[]) =>
    !given.get(name) && inAuthority.join() ? inAuthority : (parameter(name) ?? '').split(',')
  const names = listed.map((match) => decode(match?.[1] ?? match?.[2] ?? ''))
  const numbers = listed.map((match) => match?.[3] ?? '')
  const [hosts, ports] = [listOf('host', names), listOf('port', numbers)]
  if (hosts.length > MAX_HOSTS) throw new Error(`the URL has more than the limit of ${MAX_HOSTS} hosts`)
  if (ports.length > 1 && ports.length !== hosts.length)
    throw new Error(`the URL has ${ports.length} ports for ${hosts.length} hosts`)

  const addresses = hosts.map((name, i) => {
    const host = name || 'localhost'
    const port = Number((ports[i] ?? ports[0]) || 5432)
    if (!Number.isInteger(port) || port < 1 || port > 65_535)
      throw new Error('a port must be a number from 1 to 65535. Percent-encode any / ? # in the password')
    // In a URL with a space, `pg` would encode our escapes again, so only those that are needed are made.
    const pairs = [...others, `host=${host.replace(/[%&#+]/g, encodeURIComponent)}`, `port=${port}`]
    const connectionString = `${prefix}host${path}?${pairs.join('&')}`
    return { host, port, connectionString, ssl: sslSettingsOf(parameter, host) }
  })

  const seconds = wholeNumber(parameter, 'connect_timeout') || DEFAULT_TIMEOUT_SECONDS
  return {
    addresses,
    // libpq has the same minimum. A timer cannot be longer than 24 days.
    timeoutMs: Math.min(Math.max(seconds, 2), 86_400) * 1000,
    mustBeWritable: mustBeWritable(parameter('target_session_attrs') ?? 'any'),
    statementTimeoutMs: wholeNumber(parameter, 'statement_timeout'),
  }
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    throw new Error('a host has an invalid % escape')
  }
}

function wholeNumber(parameter: (name: string) => string | undefined, name: string): number | undefined {
  const text = parameter(name)
  if (text === undefined) return undefined
  const value = Number.parseInt(text, 10)
  if (!Number.isSafeInteger(value)) throw new Error(`${name} must be a whole number`)
  return Math.max(value, 0)
}

function mustBeWritable(attributes: string): boolean {
  if (attributes === 'read-write' || attributes === 'primary') return true
  if (attributes === 'any' || attributes === 'prefer-standby') return false
  throw new Error('target_session_attrs must be any, read-write or primary, because Swath writes')
}
