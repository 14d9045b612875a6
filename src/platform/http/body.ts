import type { IncomingMessage } from 'node:http'
import { badRequest, messageOf, tooLarge } from '../../errors.js'

export const MAX_BODY_BYTES = 8 * 2 ** 20
/** Deeper JSON overflows the stack of recursive code, the embedded database's included. */
export const MAX_JSON_DEPTH = 128

export function readBody(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  const refusal = () => tooLarge(`The request body is larger than the limit of ${maxBytes} bytes.`)
  return new Promise((resolve, reject) => {
    if (Number(request.headers['content-length']) > maxBytes) return reject(refusal())
    const parts: Buffer[] = []
    let total = 0
    // Iterating instead would destroy the socket on a refusal, before the caller could read it.
    request.on('data', (part: Buffer) => {
      total += part.length
      if (total <= maxBytes) parts.push(part)
      else reject(refusal())
    })
    request.on('end', () => resolve(Buffer.concat(parts)))
    request.on('error', () => reject(badRequest('The request body broke off.')))
  })
}

/** Text as editors and shells save it: UTF-8, or UTF-16 with a byte order mark. */
export function textOf(bytes: Buffer): string {
  const mark = bytes.length >= 2 ? bytes.readUInt16BE(0) : 0
  const encoding = mark === 0xfffe ? 'utf-16le' : mark === 0xfeff ? 'utf-16be' : 'utf-8'
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    throw badRequest(`The request body is not valid ${encoding.toUpperCase()} text.`)
  }
}

export function parseJson(text: string, subject = 'The request body'): unknown {
  if (depthExceeds(text, MAX_JSON_DEPTH)) {
    throw badRequest(`${subject} is nested deeper than the limit of ${MAX_JSON_DEPTH} levels.`)
  }
  try {
    return JSON.parse(text)
  } catch (error) {
    throw badRequest(
      text.trim() ? `${subject} is not valid JSON: ${messageOf(error)}.` : `${subject} is empty.`,
    )
  }
}

function depthExceeds(json: string, limit: number): boolean {
  let depth = 0
  let quoted = false
  for (let i = 0; i < json.length; i++) {
    const char = json[i]
    if (char === '"') quoted = !quoted
    else if (quoted) i += char === '\\' ? 1 : 0
    else if (char === ']' || char === '}') depth--
    else if ((char === '[' || char === '{') && ++depth > limit) return true
  }
  return false
}
