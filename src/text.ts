// Shared rules for reading text from users.

/** Deeper JSON overflows the stack in recursive code, including the embedded database. */
export const MAX_JSON_DEPTH = 128

/** Detects the encoding of a text that starts with ASCII. Without a byte order mark, a zero byte indicates UTF-16. */
export function encodingOf([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8'
}

/** Makes text from files and errors short enough, and valid, for a PostgreSQL column. */
export const sanitizeText = (text: string): string => text.slice(0, 10_000).replace(/[\0\p{Cs}]/gu, '\uFFFD')
