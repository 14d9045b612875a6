export const NONE = 0
const SUB = 1
export const AVERAGE = 3
export const PAETH = 4

export type Filter = typeof NONE | typeof AVERAGE | typeof PAETH

/** Whole rows of an image. */
export interface Strip {
  bytes: Uint8Array
  rowBytes: number
  pixelBytes: number
}

/** Each row after its filter's number. The first never refers to the row above, so strips are independent. */
export function filterRows({ bytes, rowBytes, pixelBytes }: Strip, filter: Filter): Uint8Array {
  const rows = bytes.length / rowBytes
  const filtered = new Uint8Array(bytes.length + rows)
  for (let row = 0; row < rows; row++) {
    const from = row * rowBytes
    const to = from + row + 1
    filtered[to - 1] = filter !== NONE && row === 0 ? SUB : filter
    if (filter === NONE) filtered.set(bytes.subarray(from, from + rowBytes), to)
    else if (row > 0) (filter === PAETH ? paeth : average)(bytes, from, filtered, to, rowBytes, pixelBytes)
    else
      for (let i = 0; i < rowBytes; i++)
        filtered[to + i] = bytes[i]! - (i < pixelBytes ? 0 : bytes[i - pixelBytes]!)
  }
  return filtered
}

/** Four bytes at a time, with the carries between them masked off. */
function average(
  bytes: Uint8Array,
  from: number,
  filtered: Uint8Array,
  to: number,
  length: number,
  step: number,
) {
  const source = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  const target = new DataView(filtered.buffer)
  const HIGH = 0x80808080 | 0
  let i = 0
  for (; i < step; i++) filtered[to + i] = bytes[from + i]! - (bytes[from + i - length]! >> 1)
  for (; i + 4 <= length; i += 4) {
    const value = source.getInt32(from + i, true)
    const left = source.getInt32(from + i - step, true)
    const up = source.getInt32(from + i - length, true)
    const mean = ((left & up) + (((left ^ up) >>> 1) & ~HIGH)) | 0
    target.setInt32(to + i, ((value | HIGH) - (mean & ~HIGH)) ^ ((value ^ ~mean) & HIGH), true)
  }
  for (; i < length; i++)
    filtered[to + i] = bytes[from + i]! - ((bytes[from + i - step]! + bytes[from + i - length]!) >> 1)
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
