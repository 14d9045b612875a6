// Writes plain GeoTIFFs by the letter of the specification, sharing no code with the server.
const FORMATS = { Uint: 1, Int: 2, Float: 3 }
const FIELD_TYPES = { Uint8Array: 2, Uint16Array: 3, Uint32Array: 4, Float64Array: 12 }

const text = (value) => new TextEncoder().encode(`${value}\0`)
const bytesOf = (array) => Buffer.from(array.buffer, array.byteOffset, array.byteLength)

/**
 * An uncompressed image in square tiles, or with `tile: 0` in one strip. `value(x, y, band)` gives its samples.
 * `tags` adds or replaces tags by number, and removes those that are undefined. `epsg: null` leaves the CRS out.
 */
export function geotiff({
  width = 16,
  height = 16,
  bands = 1,
  type = Uint16Array,
  value = (x, y, band) => 1 + x + 16 * y + 1000 * band,
  epsg = 32633,
  origin = [500_000, 5_000_000],
  pixel = 10,
  pixelIsPoint = false,
  tile = 16,
  absentTiles = [],
  nodata = undefined,
  metadata = undefined,
  tags = {},
} = {}) {
  const [blockWidth, blockHeight] = tile ? [tile, tile] : [width, height]
  const blocks = []
  for (let top = 0; top < height; top += blockHeight) {
    for (let left = 0; left < width; left += blockWidth) {
      const length = absentTiles.includes(blocks.length) ? 0 : blockWidth * blockHeight * bands
      const sample = (_, i) => {
        const at = Math.floor(i / bands)
        return value(left + (at % blockWidth), top + Math.floor(at / blockWidth), i % bands)
      }
      blocks.push(bytesOf(new type(length).map(sample)))
    }
  }

  const geographic = epsg >= 4000 && epsg < 5000
  const crsKeys = [
    1024,
    0,
    1,
    geographic ? 2 : 1,
    1025,
    0,
    1,
    pixelIsPoint ? 2 : 1,
    geographic ? 2048 : 3072,
    0,
    1,
    epsg,
  ]
  const offsets = new Uint32Array(blocks.length)
  const fields = Object.entries({
    256: Uint32Array.of(width),
    257: Uint32Array.of(height),
    258: new Uint16Array(bands).fill(8 * type.BYTES_PER_ELEMENT),
    262: Uint16Array.of(1),
    277: Uint16Array.of(bands),
    ...(tile && { 322: Uint32Array.of(tile), 323: Uint32Array.of(tile) }),
    [tile ? 324 : 273]: offsets,
    [tile ? 325 : 279]: Uint32Array.from(blocks, (block) => block.length),
    339: new Uint16Array(bands).fill(FORMATS[/\D+/.exec(type.name)[0]]),
    33550: Float64Array.of(pixel, pixel, 0),
    33922: Float64Array.of(0, 0, 0, ...origin, 0),
    34735: epsg && Uint16Array.of(1, 1, 0, 3, ...crsKeys),
    42112: metadata && text(`<GDALMetadata>${metadata}</GDALMetadata>`),
    42113: nodata === undefined ? undefined : text(nodata),
    ...tags,
  }).filter(([, values]) => values)

  const directory = Buffer.alloc(14 + 12 * fields.length)
  directory.write('II*\0\x08\0\0\0', 'latin1')
  directory.writeUInt16LE(fields.length, 8)
  const long = fields.map(([, values]) => values).filter((values) => values.byteLength > 4)
  const startOf = (parts, index) => parts.slice(0, index).reduce((sum, part) => sum + part.byteLength, 0)
  const headerBytes = directory.length + startOf(long, long.length)
  offsets.set(blocks.map((block, i) => block.length && headerBytes + startOf(blocks, i)))
  for (const [i, [tag, values]] of fields.entries()) {
    const at = 10 + 12 * i
    directory.writeUInt16LE(Number(tag), at)
    directory.writeUInt16LE(FIELD_TYPES[values.constructor.name], at + 2)
    directory.writeUInt32LE(values.length, at + 4)
    if (values.byteLength <= 4) bytesOf(values).copy(directory, at + 8)
    else directory.writeUInt32LE(directory.length + startOf(long, long.indexOf(values)), at + 8)
  }
  return Buffer.concat([directory, ...long.map(bytesOf), ...blocks])
}
