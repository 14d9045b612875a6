// The coding parameters in a main header or a tile's header (T.800, A.6).
import { Damaged, Unsupported } from './errors.js'
import { bodiesOf, MARKER, type Segment } from './markers.js'

/** The progression orders by their code, outermost loop first: layer, resolution, component, position. */
const ORDERS = ['LRCP', 'RLCP', 'RPCL', 'PCRL', 'CPRL']
const MAX_LEVELS = 32
const MAX_PROGRESSIONS = 32
const HIGH_THROUGHPUT = 0x40
/** The precinct exponents that hold when none are given. */
const LARGEST_PRECINCT = 0xff

export const STYLE = { precincts: 1, startOfPacket: 2, endOfPacketHeader: 4 } as const

export interface ComponentCoding {
  /** The number of wavelet decompositions. There is one resolution more. */
  levels: number
  /** The size of a code-block, as powers of two. */
  blockWidth: number
  blockHeight: number
  blockStyle: number
  wavelet: number
  /** For each resolution from the coarsest: the exponent of the height in the high four bits, the width's in the low. */
  precincts: number[]
  quantization: Buffer
  /** The bit planes by which a region of interest was raised. */
  regionShift: number
}

/** A range of packets, and their order. The ends are exclusive. */
export interface Progression {
  order: string
  resolutions: [start: number, end: number]
  components: [start: number, end: number]
  layers: number
}

export interface Coding {
  style: number
  order: string
  layers: number
  /** Whether the first three components are coded together. */
  colourTransform: boolean
  components: ComponentCoding[]
  /** From POC segments. If there are none, all packets follow `order`. */
  progressions: Progression[]
}

/** Parses a main header or, with the result of that as `main`, a tile's header. */
export function parseCoding(segments: readonly Segment[], count: number, main?: Coding): Coding {
  const [general] = bodiesOf(segments, MARKER.COD)
  const [quantization] = bodiesOf(segments, MARKER.QCD)
  if (!main && !(general && quantization)) throw new Damaged('the COD or QCD marker is missing')
  const shared = {
    ...(general && parseComponentStyle(general.readUInt8(0), general.subarray(5))),
    ...(quantization && { quantization }),
  }
  const components = Array.from(
    { length: count },
    (_, i) => ({ regionShift: 0, ...main?.components[i], ...shared }) as ComponentCoding,
  )

  const indexBytes = indexBytesFor(count)
  const override = (marker: number, parse: (body: Buffer) => Partial<ComponentCoding>) => {
    for (const body of bodiesOf(segments, marker)) {
      const component = components[body.readUIntBE(0, indexBytes)]
      if (!component) throw new Damaged('a marker names a component that does not exist')
      Object.assign(component, parse(body.subarray(indexBytes)))
    }
  }
  override(MARKER.COC, (body) => parseComponentStyle(body.readUInt8(0), body.subarray(1)))
  override(MARKER.QCC, (body) => ({ quantization: body }))
  override(MARKER.RGN, (body) => ({ regionShift: body.readUInt8(1) }))

  const own = parseProgressions(segments, count)
  const progressions = own.length > 0 ? own : [...(main?.progressions ?? [])]
  return { ...(general ? parseStyle(general, count) : main!), components, progressions }
}

const indexBytesFor = (componentCount: number): number => (componentCount > 256 ? 2 : 1)

function parseOrder(code: number): string {
  const order = ORDERS[code]
  if (!order) throw new Damaged(`${code} is not a progression order`)
  return order
}

function parseStyle(body: Buffer, count: number) {
  const [style, layers, transform] = [body.readUInt8(0), body.readUInt16BE(2), body.readUInt8(4)]
  if (style > 7 || layers === 0 || transform > 1) throw new Damaged('the COD marker is invalid')
  return {
    style,
    layers,
    order: parseOrder(body.readUInt8(1)),
    colourTransform: transform === 1 && count >= 3,
  }
}

function parseComponentStyle(style: number, body: Buffer) {
  const [levels, blockStyle, wavelet] = [body.readUInt8(0), body.readUInt8(3), body.readUInt8(4)]
  const [blockWidth, blockHeight] = [body.readUInt8(1) + 2, body.readUInt8(2) + 2]
  if (blockStyle & HIGH_THROUGHPUT) throw new Unsupported('high-throughput JPEG 2000 (HTJ2K)')
  if (levels > MAX_LEVELS || blockWidth + blockHeight > 12 || wavelet > 1)
    throw new Damaged('its wavelet or code-block parameters are invalid')
  const precincts = Array.from({ length: levels + 1 }, (_, resolution) =>
    style & STYLE.precincts ? body.readUInt8(5 + resolution) : LARGEST_PRECINCT,
  )
  if (precincts.slice(1).some((exponents) => !(exponents & 0x0f && exponents & 0xf0)))
    throw new Damaged('its precinct sizes are invalid')
  return { levels, blockWidth, blockHeight, blockStyle, wavelet, precincts }
}

/** Appends to `progressions`, because each part of a tile may add some. */
export function parseProgressions(
  segments: readonly Segment[],
  count: number,
  progressions: Progression[] = [],
): Progression[] {
  const size = indexBytesFor(count)
  for (const body of bodiesOf(segments, MARKER.POC)) {
    for (let at = 0; at < body.length; at += 5 + 2 * size) {
      progressions.push({
        resolutions: [body.readUInt8(at), body.readUInt8(at + size + 3)],
        components: [body.readUIntBE(at + 1, size), body.readUIntBE(at + size + 4, size) || count],
        layers: body.readUInt16BE(at + size + 1),
        order: parseOrder(body.readUInt8(at + 2 * size + 4)),
      })
      if (progressions.length > MAX_PROGRESSIONS)
        throw new Unsupported(`more than ${MAX_PROGRESSIONS} changes of progression order`)
    }
  }
  return progressions
}
