import type { IncomingMessage } from 'node:http'

export interface ProxyOptions {
  /** Overrides the URL from the request's headers. */
  publicUrl: string | undefined
  /** Trust forwarding headers from any peer, not only from one on this machine. */
  trustProxy: boolean
}

const LOOPBACK = /^(127\.|::1$|::ffff:127\.)/
const HOST = /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/i
const PREFIX = /^(\/[\w.~%-]+)*\/?$/

/** The caller's address, and the server URL that it used. Both may come from a proxy's headers. */
export function originOf(
  { headers, socket }: IncomingMessage,
  { publicUrl, trustProxy }: ProxyOptions,
): { root: string; address: string } {
  const peer = socket.remoteAddress ?? ''
  const trusted = trustProxy || LOOPBACK.test(peer)
  const values = (name: string) => (trusted && headers[name] ? String(headers[name]).split(/\s*,\s*/) : [])
  // The nearest proxy appends the address that it saw. Earlier addresses come from the caller and cannot be
  // trusted.
  const address = values('x-forwarded-for').at(-1) ?? peer
  if (publicUrl) return { root: publicUrl, address }

  const [forwarded = ''] = values('forwarded')
  const claimed = (name: string) =>
    new RegExp(`(?:^|;)\\s*${name}="?([^";]+)`, 'i').exec(forwarded)?.[1] ?? values(`x-forwarded-${name}`)[0]
  const scheme = claimed('proto') === 'https' ? 'https' : 'http'
  const host = [claimed('host'), headers.host].find((name) => name && HOST.test(name)) ?? 'localhost'
  const [port = ''] = values('x-forwarded-port')
  const [prefix = ''] = values('x-forwarded-prefix')
  const authority = /^\d{1,5}$/.test(port) ? `${host.replace(/:\d+$/, '')}:${port}` : host
  const origin = `${scheme}://${authority}`.replace(scheme === 'https' ? /:443$/ : /:80$/, '')
  return { root: origin + (PREFIX.test(prefix) ? prefix.replace(/\/$/, '') : ''), address }
}
