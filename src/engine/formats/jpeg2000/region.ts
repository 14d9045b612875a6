// Rewrites a tile's packets without the code-blocks that a region does not depend on. Decoding code-blocks takes most
// of the time, and OpenJPEG's binding cannot be given a region.
import { reduce, type Span } from './codestream.js'
import { type Coding, STYLE } from './coding.js'
import { MARKER } from './markers.js'
import { type Contribution, PacketHeaders } from './packet-header.js'
import type { BlockGrid, Precinct } from './precincts.js'
import type { TileData } from './tile-packets.js'

/** How far the 9-7 filter reaches in a sub-band, with one for rounding. That of the 5-3 filter is shorter. */
const FILTER_REACH = 4

/** In samples of one resolution level. */
export interface Region {
  x: Span
  y: Span
}

/** Decoding the result gives the same samples inside the region, and wrong ones outside it. */
export function withinRegion({ coding, packets }: TileData, level: number, region: Region): TileData {
  const headers = new PacketHeaders(coding)
  const writers = new Map<Precinct, BandWriter[]>()
  // The packets of a precinct are in the order of their layers.
  const rewritten = packets.map((packet) => {
    const { precinct, bytes } = packet
    if (!writers.has(precinct))
      writers.set(
        precinct,
        precinct.bands.map((band) => new BandWriter(band)),
      )
    const contributions: Contribution[] = []
    const { length } = headers.measure(packet, bytes, contributions)!
    let at = contributions.reduce((start, one) => start - one.length, length)
    const needed = inSubBands(region, precinct, coding, level)
    const body: Uint8Array[] = []
    const kept = contributions.filter((one) => {
      at += one.length
      return overlaps(one, needed) && body.push(bytes.subarray(at - one.length, at))
    })
    const bits = [1]
    for (const writer of writers.get(precinct)!) writer.write(bits, kept)
    const end = coding.style & STYLE.endOfPacketHeader ? [MARKER.EPH >> 8, MARKER.EPH & 0xff] : []
    return { ...packet, bytes: Buffer.concat([Uint8Array.from(toBytes(bits).concat(end)), ...body]) }
  })
  return { coding, packets: rewritten }
}

/** The samples of a precinct's sub-bands that the region depends on. */
function inSubBands(
  { x, y }: Region,
  { component, resolution }: Precinct,
  { components }: Coding,
  level: number,
): Region {
  // The coarsest resolution is the low-pass band beside the sub-bands of the next one.
  const halvings = components[component]!.levels - level - Math.max(resolution - 1, 0)
  function along(span: Span): Span {
    let needed = span
    for (let i = 0; i < halvings; i++) {
      const { start, end } = reduce(needed, 1)
      needed = { start: start - FILTER_REACH, end: end + FILTER_REACH }
    }
    return needed
  }
  return { x: along(x), y: along(y) }
}

function overlaps({ band, block }: Contribution, { x, y }: Region): boolean {
  const left = band.left + (block % band.across) * band.blockWidth
  const top = band.top + Math.floor(block / band.across) * band.blockHeight
  return left < x.end && left + band.blockWidth > x.start && top < y.end && top + band.blockHeight > y.start
}

/**
 * Writes the part of a precinct's packet headers that describes one sub-band (T.800, B.10). The inner nodes of its tag
 * trees are all 0, which is longer than their true minimum would be, and decodes to the same leaves.
 */
class BandWriter {
  readonly #band: BlockGrid
  readonly #height: number
  readonly #included = new Set<number>()
  readonly #written = { inclusion: new Set<number>(), zeroPlanes: new Set<number>() }

  constructor(band: BlockGrid) {
    this.#band = band
    this.#height = Math.ceil(Math.log2(Math.max(band.across, band.down, 1)))
  }

  /** Call it for each layer in turn. */
  write(bits: number[], contributions: readonly Contribution[]): void {
    const own = new Map(
      contributions.filter(({ band }) => band === this.#band).map((one) => [one.block, one]),
    )
    for (let block = 0; block < this.#band.across * this.#band.down; block++) {
      const contribution = own.get(block)
      const isNew = !this.#included.has(block)
      if (isNew) this.#writeInnerNodes(bits, block, this.#written.inclusion)
      bits.push(contribution ? 1 : 0)
      if (!contribution) continue
      if (isNew) {
        this.#included.add(block)
        this.#writeInnerNodes(bits, block, this.#written.zeroPlanes)
        bits.push(...Array(contribution.zeroPlanes).fill(0), 1)
      }
      for (const bit of contribution.bits) bits.push(bit)
    }
  }

  #writeInnerNodes(bits: number[], block: number, written: Set<number>): void {
    const { across } = this.#band
    const [x, y] = [block % across, Math.floor(block / across)]
    for (let level = this.#height; level > 0; level--) {
      const node = ((y >> level) * across + (x >> level)) * 32 + level
      if (written.size < written.add(node).size) bits.push(1)
    }
  }
}

/** A zero bit is stuffed after each 0xFF, also at the end. */
function toBytes(bits: readonly number[]): number[] {
  const bytes: number[] = []
  for (let at = 0; at < bits.length || bytes.at(-1) === 0xff; ) {
    let byte = 0
    for (let left = bytes.at(-1) === 0xff ? 7 : 8; left > 0; left--) byte = 2 * byte + (bits[at++] ?? 0)
    bytes.push(byte)
  }
  return bytes
}
