import type { IncomingMessage } from 'node:http'
import { badRequest, messageOf, tooLarge } from '../../errors.js'
import { encodingOf, MAX_JSON_DEPTH } from '../../text.js'

export const MAX_BODY_BYTES = 8 * 2 ** 20

export function readBody(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  const bodyTooLarge = () => tooLarge(`The request body is larger than the limit of ${maxBytes} bytes.`)
  return new Promise((resolve, reject) => {
    if (Number(request.headers['content-length']) > maxBytes) return reject(bodyTooLarge())
    const parts: Buffer[] = []
    let total = 0
    // An async iterator would destroy the socket on an error, before the caller could read the response.
    request.on('data', (part: Buffer) => {
      total += part.length
      if (total <= maxBytes) parts.push(part)
      else reject(bodyTooLarge())
    })
    request.on('end', () => resolve(Buffer.concat(parts)))
    request.on('error', () => reject(badRequest('The request body was interrupted.')))
  })
}

export function textOf(bytes: Buffer): string {
  const encoding = encodingOf(bytes)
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
