import { huffmanBlock, MAX_DISTANCE, MAX_MATCH, match } from './huffman.js'

const HASH_BITS = 14

/**
 * Deflates unfiltered rows of RGB or RGBA. A colour ramp repeats single pixels, which zlib finds only slowly and
 * cannot match at three bytes. Here each pixel points to the last one of its colour, or to those above it.
 */
export function deflateRepeats(
  rows: Uint8Array,
  stride: number,
  pixelBytes: number,
  last: boolean,
): Uint8Array {
  const tokens = new Int32Array(Buffer.allocUnsafeSlow(4 * rows.length).buffer)
  const latest = new Int32Array(1 << HASH_BITS).fill(-MAX_DISTANCE)
  const view = new DataView(rows.buffer, rows.byteOffset, rows.length)
  let count = 0
  for (let start = 0; start < rows.length; start += stride) {
    count = tokenizeRow(view, start, stride, pixelBytes, latest, tokens, count)
  }
  return huffmanBlock(tokens.subarray(0, count), last)
}

function tokenizeRow(
  view: DataView,
  start: number,
  stride: number,
  pixelBytes: number,
  latest: Int32Array,
  tokens: Int32Array,
  first: number,
): number {
  const end = start + stride
  const longest = MAX_MATCH - (MAX_MATCH % pixelBytes)
  const aboveUntil = start > 0 && stride <= MAX_DISTANCE ? end - 7 : 0
  // A pixel is read from its end, because the filter byte gives each row one extra byte in front.
  const back = 4 - pixelBytes
  const shift = 8 * back
  let count = first | 0
  tokens[count++] = view.getUint8(start)
  for (let at = (start + 1) | 0; at < end; ) {
    const word = view.getInt32((at - back) | 0, true)
    const slot = Math.imul(word >> shift, 0x9e3779b1 | 0) >>> (32 - HASH_BITS)
    let from = latest[slot]!
    latest[slot] = at
    const above = (at - stride) | 0
    // A zero or a NaN may compare wrongly here, which only costs a match or is caught below.
    if (at < aboveUntil && view.getFloat64(at, true) === view.getFloat64(above, true)) from = above
    const distance = (at - from) | 0
    if (distance > MAX_DISTANCE || (view.getInt32((from - back) | 0, true) ^ word) >> shift !== 0) {
      for (const next = at + pixelBytes; at < next; at++) tokens[count++] = view.getUint8(at)
      continue
    }
    const stop = Math.min((at + longest) | 0, end)
    let next = (at + pixelBytes) | 0
    for (; next < stop; next = (next + pixelBytes) | 0) {
      const ahead = (next - back) | 0
      if ((view.getInt32(ahead, true) ^ view.getInt32((ahead - distance) | 0, true)) >> shift !== 0) break
    }
    tokens[count++] = match((next - at) | 0, distance)
    at = next
  }
  return count
}
