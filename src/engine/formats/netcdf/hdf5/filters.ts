import { type Decompress, inflate, uint32At, unblosc, unshuffle, unzstd } from '../../../raster/decompress.js'
import type { Filter } from '../model.js'
import { hasFletcher32 } from './checksums.js'

/** A checksum that is added before compression makes the data a little longer. */
const SLACK = 32

type Decode = (...input: [...Parameters<Decompress>, parameters: number[]]) => ReturnType<Decompress>

/** By the ids that The HDF Group registers. */
const DECODERS = new Map<number, Decode>([
  [1, inflate],
  [2, (bytes, _, [size = 1]) => unshuffle(bytes, size)],
  [3, withoutChecksum],
  [32000, unlzf],
  [32001, unblosc],
  [32015, unzstd],
])

/** Files often leave out the name. */
const NAMES: Record<number, string> = { 4: 'szip', 5: 'n-bit', 6: 'scale-offset', 307: 'bzip2' }

/** Throws for an unsupported filter, so that a variable is rejected when it is ingested and not when it is read. */
export function checkFilters(filters: readonly Filter[]): void {
  const unknown = filters.find(({ id }) => !DECODERS.has(id))
  if (!unknown) return
  const name = NAMES[unknown.id] ?? (/^[\w -]{1,40}/.exec(unknown.name)?.[0].trim() || 'unnamed')
  throw new Error(
    `Swath does not read its HDF5 filter ${unknown.id} (${name}); rewrite the file with h5repack -f GZIP=4`,
  )
}

/** Bit n of `skipped` is set if filter n was not applied to this chunk. */
export async function unfilter(
  stored: Uint8Array,
  filters: readonly Filter[],
  skipped: number,
  expected: number,
): Promise<Uint8Array> {
  let bytes = stored
  for (const { id, parameters } of filters.filter((_, i) => !((skipped >>> i) & 1)).reverse()) {
    bytes = await DECODERS.get(id)!(bytes, expected + SLACK, parameters)
  }
  if (bytes.length !== expected) throw new Error(`it holds ${bytes.length} of ${expected} bytes`)
  return bytes
}

function withoutChecksum(bytes: Uint8Array): Uint8Array {
  const body = bytes.subarray(0, -4)
  if (!hasFletcher32(body, uint32At(bytes, body.length))) throw new Error('its checksum is wrong')
  return body
}

/** LZF, which h5py includes. A control byte starts either literal bytes or a copy of earlier output. */
function unlzf(bytes: Uint8Array, maxBytes: number): Uint8Array {
  const output = new Uint8Array(maxBytes)
  let to = 0
  for (let from = 0; from < bytes.length; ) {
    const control = bytes[from++]!
    const isLiteral = control < 32
    const length = isLiteral ? control + 1 : (control >> 5) + 2 + (control >> 5 === 7 ? bytes[from++]! : 0)
    const source = isLiteral ? bytes : output
    let at = isLiteral ? from : to - ((control & 31) << 8) - bytes[from]! - 1
    from += isLiteral ? length : 1
    if (!(at >= 0 && from <= bytes.length && to + length <= maxBytes))
      throw new Error('its LZF data is invalid')
    for (const end = to + length; to < end; ) output[to++] = source[at++]!
  }
  return output.subarray(0, to)
}
