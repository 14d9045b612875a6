import type { StoredType } from '../../raster/stored-type.js'

const INTEGER_ARRAYS = { 8: Uint8Array, 16: Uint16Array, 32: Uint32Array } as const

/** Undoes predictor 2 in place, on samples in the machine's order. Sums wrap, so signs do not matter. */
export function undoDifferencing(
  bytes: Uint8Array,
  { bits }: StoredType,
  rowLength: number,
  bands: number,
): void {
  const view = [bytes.buffer as ArrayBuffer, bytes.byteOffset, bytes.length / (bits / 8)] as const
  if (bits === 16 && rowLength % 2 === 0 && (bands === 1 || bands % 2 === 0)) {
    const pairs = new Int32Array(view[0], view[1], view[2] / 2)
    if (bands === 1) accumulateOneBand(pairs, (rowLength / 2) | 0)
    else accumulateBandPairs(pairs, (rowLength / 2) | 0, (bands / 2) | 0)
    return
  }
  if (bits !== 64) {
    accumulate(new INTEGER_ARRAYS[bits as 8 | 16 | 32](...view), rowLength, bands)
    return
  }
  const samples = new BigUint64Array(...view)
  for (let i = 0; i < samples.length; i++) if (i % rowLength >= bands) samples[i]! += samples[i - bands]!
}

/** Undoes predictor 3, which stores each row as planes of bytes, most significant first. */
export function undoFloatPrediction(
  bytes: Uint8Array,
  { bits }: StoredType,
  rowLength: number,
  bands: number,
) {
  const size = bits / 8
  const rowBytes = rowLength * size
  accumulate(bytes, rowBytes, bands)
  const planes = new Uint8Array(rowBytes)
  for (let row = 0; row < bytes.length; row += rowBytes) {
    planes.set(bytes.subarray(row, row + rowBytes))
    for (let plane = 0; plane < size; plane++) {
      let to = row + size - 1 - plane
      for (let from = plane * rowLength, end = from + rowLength; from < end; from++, to += size) {
        bytes[to] = planes[from]!
      }
    }
  }
}

/** Most imagery has 16 bits. Processing two samples per word is twice as fast. */
function accumulateOneBand(pairs: Int32Array, rowLength: number): void {
  for (let row = 0; row < pairs.length; row += rowLength) {
    let sum = 0
    for (let i = row, end = row + rowLength; i < end; i++) {
      const pair = pairs[i]!
      const first = (sum + pair) | 0
      sum = (first + (pair >> 16)) | 0
      pairs[i] = (first & 0xffff) | (sum << 16)
    }
  }
}

function accumulateBandPairs(pairs: Int32Array, rowLength: number, step: number): void {
  for (let row = 0; row < pairs.length; row += rowLength) {
    for (let start = row, end = row + rowLength; start < row + step; start++) {
      let first = 0
      let second = 0
      for (let i = start; i < end; i += step) {
        const pair = pairs[i]!
        first = (first + pair) | 0
        second = (second + (pair >> 16)) | 0
        pairs[i] = (first & 0xffff) | (second << 16)
      }
    }
  }
}

function accumulate(samples: Uint8Array | Uint16Array | Uint32Array, rowLength: number, bands: number): void {
  for (let row = 0; row < samples.length; row += rowLength) {
    const end = row + rowLength
    for (let band = 0; band < bands; band++) {
      let sum = 0
      let i = row + band
      // Four at a time is nearly twice as fast.
      for (; i + 3 * bands < end; i += 4 * bands) {
        const first = (sum + samples[i]!) | 0
        const second = (first + samples[i + bands]!) | 0
        const third = (second + samples[i + 2 * bands]!) | 0
        sum = (third + samples[i + 3 * bands]!) | 0
        samples[i] = first
        samples[i + bands] = second
        samples[i + 2 * bands] = third
        samples[i + 3 * bands] = sum
      }
      for (; i < end; i += bands) {
        sum = (sum + samples[i]!) | 0
        samples[i] = sum
      }
    }
  }
}
