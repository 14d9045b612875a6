// Decodes the selected packets of one tile with OpenJPEG.
//
// Its JavaScript binding decodes only whole images of one or three components. So we write a new codestream whose
// image is the tile at the wanted resolution level, with only the components that are coded together.
import { createRequire } from 'node:module'
import { SAMPLE_ARRAYS, type Samples } from '../../raster/samples.js'
import { type Component, lengthOf, reduce, type Span, type Tile } from './codestream.js'
import { type ComponentCoding, STYLE } from './coding.js'
import { Damaged } from './errors.js'
import { MARKER } from './markers.js'
import { inOrder } from './precincts.js'
import type { TileData } from './tile-packets.js'

/** WebAssembly memory never shrinks, so an instance that has grown beyond this is replaced. */
const MAX_KEPT_HEAP = 128 * 1024 * 1024

interface OpenJpeg {
  HEAPU8: Uint8Array
  J2KDecoder: new () => {
    getEncodedBuffer(length: number): Uint8Array
    decode(): void
    /** A copy. */
    getDecodedBuffer(): Uint8ClampedArray<ArrayBuffer>
    delete(): void
  }
}

let instance: Promise<OpenJpeg> | undefined
/** OpenJPEG reports most errors only by printing them. */
const problems: string[] = []

function loadOpenJpeg(): Promise<OpenJpeg> {
  const print = (line: string) =>
    !line || line.startsWith('[INFO]') || problems.push(line.replace(/^\[\w+\] |\.$/g, ''))
  return createRequire(import.meta.url)('@cornerstonejs/codec-openjpeg/decodewasmjs')({
    print,
    printErr: print,
  })
}

/** The samples of the components in `group`, pixel by pixel. They all have the depth of `type`. */
export async function decodeTile(
  data: TileData,
  tile: Tile,
  level: number,
  group: readonly number[],
  type: Component,
): Promise<Samples> {
  const [x, y] = [reduce(tile.x, level), reduce(tile.y, level)]
  const { bits, signed } = type
  const length = lengthOf(x) * lengthOf(y) * group.length * Math.ceil(bits / 8)
  // The binding clips signed bytes at 0. Declared as unsigned, they come out shifted by half of their range.
  const shifted = signed && bits <= 8
  const stream = writeCodestream(data, x, y, level, group, { bits, signed: signed && !shifted })
  const buffer = await decode(stream, length)
  if (shifted) return new Int8Array(buffer).map((value) => value - 2 ** (bits - 1))
  return new SAMPLE_ARRAYS[bits <= 8 ? 'uint8' : signed ? 'int16' : 'uint16'](buffer)
}

async function decode(stream: Uint8Array[], length: number): Promise<ArrayBuffer> {
  instance ??= loadOpenJpeg()
  const used = instance
  const openJpeg = await used
  // Another tile failed in this instance while we waited.
  if (used !== instance) return decode(stream, length)

  problems.length = 0
  try {
    const decoder = new openJpeg.J2KDecoder()
    const encoded = Buffer.concat(stream)
    decoder.getEncodedBuffer(encoded.length).set(encoded)
    decoder.decode()
    const { buffer } = decoder.getDecodedBuffer()
    decoder.delete()
    if (openJpeg.HEAPU8.length > MAX_KEPT_HEAP) instance = undefined
    if (problems.length === 0 && buffer.byteLength === length) return buffer
  } catch (error) {
    if (error instanceof Error) problems.push(error.message)
  }
  // A failure leaks memory, and may leave the heap inconsistent.
  instance = undefined
  throw new Damaged(`OpenJPEG cannot decode it: ${problems[0] ?? 'it gave no pixels'}`)
}

const uint16 = (value: number) => [value >> 8, value & 0xff]
const uint32 = (value: number) => [...uint16(value >>> 16), ...uint16(value & 0xffff)]
const segment = (marker: number, body: number[]) => [...uint16(marker), ...uint16(body.length + 2), ...body]

/** The tile keeps its position, because the wavelet, precinct and code-block grids depend on it. */
function writeCodestream(
  { coding, packets }: TileData,
  x: Span,
  y: Span,
  level: number,
  group: readonly number[],
  { bits, signed }: Component,
): Uint8Array[] {
  const components = group.map((index) => coding.components[index]!)
  const first = components[0]!
  const styleOf = ({ levels, blockWidth, blockHeight, blockStyle, wavelet, precincts }: ComponentCoding) => [
    ...[levels - level, blockWidth - 2, blockHeight - 2, blockStyle, wavelet],
    ...precincts.slice(0, levels - level + 1),
  ]
  const own = packets.filter(({ precinct }) => group.includes(precinct.component))
  const body = inOrder(own, 'LRCP').map(({ bytes }) => bytes)
  const header = [
    uint16(MARKER.SOC),
    segment(MARKER.SIZ, [
      ...uint16(0),
      ...[x.end, y.end, x.start, y.start, lengthOf(x), lengthOf(y), x.start, y.start].flatMap(uint32),
      ...uint16(group.length),
      ...group.flatMap(() => [(signed ? 0x80 : 0) + bits - 1, 1, 1]),
    ]),
    segment(MARKER.COD, [
      STYLE.precincts | (coding.style & STYLE.endOfPacketHeader),
      0, // LRCP
      ...uint16(coding.layers),
      Number(coding.colourTransform && group.length === 3),
      ...styleOf(first),
    ]),
    segment(MARKER.QCD, [...first.quantization]),
    ...components.flatMap((component, i) => [
      segment(MARKER.COC, [i, STYLE.precincts, ...styleOf(component)]),
      segment(MARKER.QCC, [i, ...component.quantization]),
      segment(MARKER.RGN, [i, 0, component.regionShift]),
    ]),
    segment(MARKER.SOT, [...uint16(0), ...uint32(body.reduce((sum, { length }) => sum + length, 14)), 0, 1]),
    uint16(MARKER.SOD),
  ]
  return [Uint8Array.from(header.flat()), ...body, Uint8Array.from(uint16(MARKER.EOC))]
}
