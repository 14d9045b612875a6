const RECORD = 512

export interface TarEntry {
  name: string
  bytes: Uint8Array[]
}

/** A POSIX tar archive as a list of parts. The entries' bytes are not copied. */
export function tarOf(entries: TarEntry[]): Uint8Array[] {
  const parts = entries.flatMap(({ name, bytes }) => {
    const plain = /^[ -~]{1,100}$/.test(name)
    return [
      ...(plain ? [] : member('PaxHeader', 'x', [paxRecord('path', name)])),
      ...member(name, '0', bytes),
    ]
  })
  return [...parts, new Uint8Array(2 * RECORD)]
}

function member(name: string, type: string, bytes: Uint8Array[]): Uint8Array[] {
  const size = bytes.reduce((sum, part) => sum + part.length, 0)
  const header = Buffer.alloc(RECORD)
  const octal = (value: number, offset: number, digits: number) =>
    header.write(value.toString(8).padStart(digits, '0'), offset)
  header.write(name, 0, 100)
  octal(0o644, 100, 7)
  octal(0, 108, 7)
  octal(0, 116, 7)
  octal(size, 124, 11)
  octal(Math.floor(Date.now() / 1000), 136, 11)
  // The checksum is computed with its own field set to spaces.
  header.write(`${' '.repeat(8)}${type}`, 148)
  header.write('ustar\x0000', 257)
  const checksum = header.reduce((sum, byte) => sum + byte, 0)
  header.write(`${checksum.toString(8).padStart(6, '0')}\0`, 148)
  return [header, ...bytes, new Uint8Array(-size & (RECORD - 1))]
}

/** A record starts with its length, which counts its own digits. */
function paxRecord(key: string, value: string): Buffer {
  const rest = ` ${key}=${value}\n`
  const length = Buffer.byteLength(rest)
  return Buffer.from(`${length + String(length + String(length).length).length}${rest}`)
}
