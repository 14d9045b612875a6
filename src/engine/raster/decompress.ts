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
