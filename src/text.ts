// What every layer's readers of users' text agree on.

/** Deeper JSON overflows the stack of recursive code, the embedded database's included. */
export const MAX_JSON_DEPTH = 128

/** How editors and shells saved a text that starts with ASCII. Without a mark, a zero byte tells UTF-16. */
export function encodingOf([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8'
}
