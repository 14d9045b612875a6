import { constants, unzipSync } from 'node:zlib'

/** Expands to `maxBytes` at most, whatever the stream claims. */
export type Decompress = (bytes: Uint8Array, maxBytes: number) => Uint8Array | Promise<Uint8Array>

/** Reads zlib and gzip. A buffer just above the output's size means that zlib need not join pieces. */
export const inflate = (bytes: Uint8Array, maxBytes: number): Uint8Array =>
  unzipSync(bytes, { chunkSize: Math.max(constants.Z_MIN_CHUNK, maxBytes + 1), maxOutputLength: maxBytes })

export const unzstd: Decompress = async (bytes, maxBytes) => {
  const decoder = new (await import('zstddec')).ZSTDDecoder()
  await decoder.init()
  return decoder.decode(bytes, maxBytes)
}

export const uint32At = (bytes: Uint8Array, at: number): number =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.length).getUint32(at, true)

function checkClaim(claimed: number, maxBytes: number): void {
  if (claimed > maxBytes) throw new Error(`it claims ${claimed} bytes`)
}

export const unblosc: Decompress = async (bytes, maxBytes) => {
  checkClaim(uint32At(bytes, 4), maxBytes)
  if (uint32At(bytes, 12) > bytes.length) throw new Error('it is truncated')
  return (await import('numcodecs/blosc')).default.fromConfig({ id: 'blosc' }).decode(bytes)
}

/** With the size in front, as numcodecs writes it. */
export const unlz4: Decompress = async (bytes, maxBytes) => {
  checkClaim(uint32At(bytes, 0), maxBytes)
  return (await import('numcodecs/lz4')).default.fromConfig({ id: 'lz4' }).decode(bytes)
}

/** Shuffling stores the first bytes of all elements, then the second bytes, and so on. A remainder stays in place. */
export function unshuffle(bytes: Uint8Array, size: number): Uint8Array {
  const count = Math.floor(bytes.length / size)
  if (!(count > 1)) return bytes
  const output = new Uint8Array(bytes.length)
  const end = count * size
  for (let byte = 0, from = 0; byte < size; byte++) {
    for (let to = byte; to < end; to += size) output[to] = bytes[from++]!
  }
  output.set(bytes.subarray(end), end)
  return output
}
