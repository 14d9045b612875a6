const rotate = (value: number, bits: number) => (value << bits) | (value >>> (32 - bits))

/** Bob Jenkins's hash, which is the checksum of metadata. */
function lookup3(bytes: Uint8Array): number {
  const word = (at: number) =>
    (bytes[at] ?? 0) |
    ((bytes[at + 1] ?? 0) << 8) |
    ((bytes[at + 2] ?? 0) << 16) |
    ((bytes[at + 3] ?? 0) << 24)
  let a = (0xdeadbeef + bytes.length) | 0
  let [b, c] = [a, a]
  for (let at = 0; ; at += 12) {
    a = (a + word(at)) | 0
    b = (b + word(at + 4)) | 0
    c = (c + word(at + 8)) | 0
    if (at + 12 >= bytes.length) break
    // Each step treats the three words alike, so they take turns.
    for (const bits of MIX) {
      const mixed = (a - c) ^ rotate(c, bits)
      a = b
      b = (c + b) | 0
      c = mixed
    }
  }
  for (const bits of FINAL) {
    const mixed = ((c ^ b) - rotate(b, bits)) | 0
    c = a
    a = b
    b = mixed
  }
  return b >>> 0
}

const MIX = [4, 6, 8, 16, 19, 4]
const FINAL = [14, 11, 25, 16, 4, 14, 24]

export const hasChecksum = (bytes: Uint8Array, checksum: number): boolean => lookup3(bytes) === checksum

/** For chunks. HDF5 up to 1.6.2 swapped the bytes of each half. */
export function hasFletcher32(bytes: Uint8Array, checksum: number): boolean {
  let [low, high] = [0, 0]
  for (let i = 0; i < bytes.length; i += 2) {
    low = (low + (bytes[i]! << 8) + (bytes[i + 1] ?? 0)) % 65_535
    high = (high + low) % 65_535
  }
  const matches = (sum: number) => (sum & 0xffff) % 65_535 === low && (sum >>> 16) % 65_535 === high
  return matches(checksum) || matches(((checksum & 0x00ff00ff) << 8) | ((checksum >>> 8) & 0x00ff00ff))
}
