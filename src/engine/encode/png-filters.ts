export const NONE = 0
const SUB = 1
export const PAETH = 4

export type Filter = typeof NONE | typeof PAETH

/** Each row after its filter's number. The first never refers to the row above, so strips stand alone. */
export function filterRows(
  bytes: Uint8Array,
  rowBytes: number,
  pixelBytes: number,
  filter: Filter,
): Uint8Array {
  const rows = bytes.length / rowBytes
  const filtered = new Uint8Array(bytes.length + rows)
  for (let row = 0; row < rows; row++) {
    const from = row * rowBytes
    const to = from + row + 1
    filtered[to - 1] = filter === PAETH && row === 0 ? SUB : filter
    if (filter === NONE) filtered.set(bytes.subarray(from, from + rowBytes), to)
    else if (row > 0) paeth(bytes, from, filtered, to, rowBytes, pixelBytes)
    else
      for (let i = 0; i < rowBytes; i++)
        filtered[to + i] = bytes[i]! - (i < pixelBytes ? 0 : bytes[i - pixelBytes]!)
  }
  return filtered
}

function paeth(
  bytes: Uint8Array,
  from: number,
  filtered: Uint8Array,
  to: number,
  length: number,
  step: number,
) {
  for (let i = 0; i < step; i++) filtered[to + i] = bytes[from + i]! - bytes[from + i - length]!
  for (let i = step; i < length; i++) {
    const left = bytes[from + i - step]!
    const up = bytes[from + i - length]!
    const corner = bytes[from + i - length - step]!
    const toLeft = Math.abs(up - corner)
    const toUp = Math.abs(left - corner)
    const toCorner = Math.abs(left + up - 2 * corner)
    // Chosen by masks: on noisy imagery, branches here are mispredicted half the time.
    const cornerBeatsUp = (toCorner - toUp) >> 31
    const other = up ^ ((up ^ corner) & cornerBeatsUp)
    const otherBeatsLeft = ((toUp - toLeft) | (toCorner - toLeft)) >> 31
    filtered[to + i] = bytes[from + i]! - (left ^ ((left ^ other) & otherBeatsLeft))
  }
}

/** zlib's checksum, which Node does not expose. */
export function adler32(bytes: Uint8Array, previous: number): number {
  let low = previous & 0xffff
  let high = previous >>> 16
  for (let i = 0; i < bytes.length; ) {
    // The longest run that keeps the sums within 31 bits.
    for (const end = Math.min(i + 3800, bytes.length); i < end; i++) {
      low = (low + bytes[i]!) | 0
      high = (high + low) | 0
    }
    low %= 65_521
    high %= 65_521
  }
  return ((high << 16) | low) >>> 0
}
