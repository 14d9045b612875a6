import { constants, deflateRawSync, deflateSync, type ZlibOptions } from 'node:zlib'
import { AVERAGE, type Filter, filterRows, NONE, PAETH, type Strip } from './filters.js'
import { deflateRepeats } from './repeats.js'

const TRIAL_BYTES = 12 << 10
const ADLER_BASE = 65_521

/** Gives the filtered rows, and DEFLATE blocks of them that end on a whole byte. */
type Method = (strip: Strip, last: boolean) => { rows: Uint8Array; deflated: Uint8Array }

function deflate(rows: Uint8Array, last: boolean, options: ZlibOptions): Uint8Array {
  const finishFlush = last ? constants.Z_FINISH : constants.Z_SYNC_FLUSH
  return deflateRawSync(rows, { ...options, finishFlush, chunkSize: rows.length + 1024 })
}

/** For imagery. Its differences are noise, in which a search for more than runs finds nothing. */
const byDifferences =
  (filter: Filter): Method =>
  (strip, last) => {
    const rows = filterRows(strip, filter)
    return { rows, deflated: deflate(rows, last, { strategy: constants.Z_RLE }) }
  }

/** For colour ramps and classes. */
const byRepeats: Method = (strip, last) => {
  const { rowBytes, pixelBytes } = strip
  const rows = filterRows(strip, NONE)
  const coloured = pixelBytes === 3 || pixelBytes === 4
  return {
    rows,
    deflated: coloured
      ? deflateRepeats(rows, rowBytes + 1, pixelBytes, last)
      : deflate(rows, last, { level: 3 }),
  }
}

/** Repeats save more in a whole strip than in a sample, and Paeth's filter must save enough to justify its time. */
const METHODS = [
  { method: byRepeats, weight: 0.95 },
  { method: byDifferences(AVERAGE), weight: 1 },
  { method: byDifferences(PAETH), weight: 1.02 },
]

/** Tries each method on a few rows. The usual rule, the least sum of differences, chooses badly for colour ramps. */
export const compressStrip: Method = (strip, last) => {
  const { bytes, rowBytes } = strip
  const rows = bytes.length / rowBytes
  const count = Math.min(rows, Math.max(Math.ceil(TRIAL_BYTES / rowBytes), 4))
  const start = ((rows - count) >> 1) * rowBytes
  const sample = { ...strip, bytes: bytes.subarray(start, start + count * rowBytes) }
  const sizes = METHODS.map(({ method, weight }) => weight * method(sample, true).deflated.length)
  return METHODS[sizes.indexOf(Math.min(...sizes))]!.method(strip, last)
}

/** Continues zlib's checksum. Node gives it only at the end of a stream, but that is still much faster than a loop. */
export function adler32(bytes: Uint8Array, previous: number): number {
  const stored = deflateSync(bytes, {
    level: 0,
    memLevel: 1,
    chunkSize: 1024 + bytes.length + (bytes.length >> 6),
  })
  const own = stored.readUInt32BE(stored.length - 4)
  const carried = (previous & 0xffff) + ADLER_BASE - 1
  const low = ((own & 0xffff) + carried) % ADLER_BASE
  const high = ((own >>> 16) + (previous >>> 16) + carried * bytes.length) % ADLER_BASE
  return high * 0x10000 + low
}
