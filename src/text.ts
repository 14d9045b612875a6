// Shared rules for reading text from users.
import { isUtf8 } from 'node:buffer'
import iconv from 'iconv-lite'
import { unreadable } from './errors.js'

/** Deeper JSON overflows the stack in recursive code, including the embedded database. */
export const MAX_JSON_DEPTH = 128

/** Detects the encoding of a text that starts with ASCII. Without a byte order mark, a zero byte indicates UTF-16. */
export function encodingOf([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8'
}

/** Files that claim these are often in another of them, and detection tells them apart. */
const DETECTED = /^(utf.*|(us-?)?ascii|latin-?1|iso-?8859-?1)$/i
const NON_ASCII = /[\x80-\xff]+/g

/**
 * Reads a file that starts with ASCII, in any Unicode encoding or else in Windows-1252. `declared` is the encoding
 * that the file names for itself.
 */
export function decodeText(bytes: Uint8Array, declared?: string): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  if (declared && !DETECTED.test(declared)) {
    const shown = declared.slice(0, 40)
    if (iconv.encodingExists(declared)) return iconv.decode(buffer, declared)
    throw unreadable(`The encoding "${shown}" is not supported. Save the file as UTF-8.`)
  }
  const [a, b, c, d] = bytes
  if (a === 0 && b === 0) return iconv.decode(buffer, 'utf-32be')
  if (c === 0 && d === 0) return iconv.decode(buffer, 'utf-32le')
  const encoding = encodingOf(bytes)
  return encoding !== 'utf-8' || isUtf8(bytes) ? iconv.decode(buffer, encoding) : decodeMixed(buffer)
}

/** Windows-1252, or UTF-8 into which some was pasted. Either way, most words decide. */
function decodeMixed(bytes: Buffer): string {
  const text = bytes.toString('latin1')
  let lead = 0
  for (const [run] of text.matchAll(NON_ASCII)) lead += isUtf8(Buffer.from(run, 'latin1')) ? 1 : -1
  if (lead < 0 && !text.startsWith('\xef\xbb\xbf')) return iconv.decode(bytes, 'windows-1252')
  return text.replace(NON_ASCII, (run) => {
    const part = Buffer.from(run, 'latin1')
    return iconv.decode(part, isUtf8(part) ? 'utf-8' : 'windows-1252')
  })
}

/** Makes text from files and errors short enough, and valid, for a PostgreSQL column. */
export const sanitizeText = (text: string): string => text.slice(0, 10_000).replace(/[\0\p{Cs}]/gu, '\uFFFD')
