// libpq's SSL parameters, as options for Node's TLS.
import { readFile } from 'node:fs/promises'
import { isIP } from 'node:net'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { type ConnectionOptions, checkServerIdentity, type SecureVersion } from 'node:tls'
import type pg from 'pg'

/** With the environment variable that gives the default of each. */
export const SSL_PARAMETERS = {
  ssl: '',
  sslmode: 'PGSSLMODE',
  sslrootcert: 'PGSSLROOTCERT',
  sslcrl: 'PGSSLCRL',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslpassword: '',
  sslnegotiation: 'PGSSLNEGOTIATION',
  ssl_min_protocol_version: 'PGSSLMINPROTOCOLVERSION',
  channel_binding: 'PGCHANNELBINDING',
}

type Parameter = (name: keyof typeof SSL_PARAMETERS) => string | undefined

/** Whether each attempt uses SSL, in order. `no-verify` is from `pg`. */
const ATTEMPTS = {
  disable: [false],
  allow: [false, true],
  prefer: [true, false],
  require: [true],
  'verify-ca': [true],
  'verify-full': [true],
  'no-verify': [true],
}

type Mode = keyof typeof ATTEMPTS

export interface SslSettings {
  mode: Mode
  parameter: Parameter
}

const LOOPBACK = /^(localhost|127\.\d+\.\d+\.\d+|::1)$/

export function sslSettingsOf(parameter: Parameter, host: string): SslSettings {
  const mode = parameter('sslmode') ?? defaultMode(parameter, host)
  if (!Object.hasOwn(ATTEMPTS, mode))
    throw new Error('sslmode must be disable, allow, prefer, require, verify-ca or verify-full')
  if (parameter('sslrootcert') === 'system' && mode !== 'verify-full')
    throw new Error('sslrootcert=system needs sslmode=verify-full')
  return { mode: host.startsWith('/') ? 'disable' : (mode as Mode), parameter }
}

function defaultMode(parameter: Parameter, host: string): Mode {
  const ssl = parameter('ssl')
  const implying = ['sslrootcert', 'sslcert', 'sslkey'] as const
  // These are stricter than in libpq. They are how `pg` reads such URLs, which released versions relied on.
  if (implying.some(parameter) || ssl === 'true' || ssl === '1') return 'verify-full'
  if (ssl === 'no-verify') return 'no-verify'
  if (ssl === '0' || ssl === 'false') return 'disable'
  if (parameter('sslnegotiation') === 'direct') return 'verify-full'
  // Encryption would only slow down a connection that does not leave the machine.
  return LOOPBACK.test(host) ? 'allow' : 'prefer'
}

export const sslAttempts = ({ mode }: SslSettings): boolean[] => ATTEMPTS[mode]

/** Files are read for each connection, so a renewed certificate needs no restart. */
export async function sslConfig({ mode, parameter }: SslSettings): Promise<pg.ClientConfig> {
  async function read(name: Parameters<Parameter>[0], usual: string) {
    const path = parameter(name)
    if (!path) return readFile(join(homedir(), '.postgresql', usual)).catch(() => undefined)
    return readFile(path).catch((error) => {
      throw new Error(`cannot read ${name}: ${error.message}`)
    })
  }
  const ca = parameter('sslrootcert') === 'system' ? undefined : await read('sslrootcert', 'root.crt')
  const cert = await read('sslcert', 'postgresql.crt')
  const key = cert && (await read('sslkey', 'postgresql.key'))
  if (cert && !key) throw new Error('the client certificate has no key. Set sslkey')

  // `pg` cannot insist on channel binding, so the certificate must identify the server instead.
  const mustVerify = mode.startsWith('verify') || parameter('channel_binding') === 'require'
  const ssl: ConnectionOptions = {
    ca,
    crl: ca && (await read('sslcrl', 'root.crl')),
    cert,
    key,
    passphrase: parameter('sslpassword'),
    minVersion: parameter('ssl_min_protocol_version') as SecureVersion | undefined,
    rejectUnauthorized: mode !== 'no-verify' && (mustVerify || ca !== undefined),
    // Anyone can get a certificate from a public authority, so with those the name is always checked.
    checkServerIdentity: mode === 'verify-full' || !ca ? checkName : () => undefined,
  }
  return {
    ssl,
    sslnegotiation: parameter('sslnegotiation') as 'postgres' | 'direct' | undefined,
    enableChannelBinding: parameter('channel_binding') === 'require',
  }
}

/** Unlike Node, libpq also accepts an IP address as the common name, if the certificate lists no address. */
const checkName: typeof checkServerIdentity = (host, certificate) =>
  isIP(host) && certificate.subject?.CN === host && !certificate.subjectaltname?.includes('IP Address:')
    ? undefined
    : checkServerIdentity(host, certificate)
