// The precincts of a tile, and the order of their packets in the codestream (T.800, B.6 and B.12).
import { lengthOf, reduce, type Span, type Tile } from './codestream.js'
import type { Coding, ComponentCoding, Progression } from './coding.js'
import { Unsupported } from './errors.js'

const MAX_PACKETS = 2 ** 20
/** Each layer's packet header visits every code-block. */
const MAX_BLOCK_LAYERS = 2 ** 25

/** The code-blocks that a precinct has in one sub-band. */
export interface BlockGrid {
  across: number
  down: number
  /** The corner of the first one's cell, and the size of the cells, in samples of the sub-band. */
  left: number
  top: number
  blockWidth: number
  blockHeight: number
}

/** A region of one resolution of one component. It has one packet for each quality layer. */
export interface Precinct {
  component: number
  /** 0 is the coarsest. */
  resolution: number
  /** Its corner on the reference grid. */
  x: number
  y: number
  bands: BlockGrid[]
}

export interface Packet {
  precinct: Precinct
  layer: number
}

export function listPrecincts(tile: Tile, { components, layers }: Coding): Precinct[] {
  const precincts: Precinct[] = []
  let blocks = 0
  for (const [component, coding] of components.entries()) {
    for (let resolution = 0; resolution <= coding.levels; resolution++) {
      const exponents = coding.precincts[resolution]!
      const columns = divide(tile.x, coding, resolution, exponents & 0x0f, coding.blockWidth)
      const rows = divide(tile.y, coding, resolution, exponents >> 4, coding.blockHeight)
      if ((precincts.length + columns.length * rows.length) * layers > MAX_PACKETS) throw tooManyPackets()
      for (const row of rows) {
        for (const column of columns) {
          const bands = (resolution === 0 ? [[0, 0]] : HIGH_PASS_BANDS).map(([horizontal, vertical]) => ({
            across: column.blocks[horizontal!]!.count,
            down: row.blocks[vertical!]!.count,
            left: column.blocks[horizontal!]!.start,
            top: row.blocks[vertical!]!.start,
            blockWidth: column.blockSize,
            blockHeight: row.blockSize,
          }))
          for (const { across, down } of bands) blocks += across * down
          precincts.push({ component, resolution, x: column.position, y: row.position, bands })
        }
      }
    }
  }
  if (blocks * layers > MAX_BLOCK_LAYERS)
    throw new Unsupported(`more than ${MAX_BLOCK_LAYERS} code-blocks × layers in a tile`)
  return precincts
}

const tooManyPackets = () => new Unsupported(`more than ${MAX_PACKETS} packets in a tile`)

/** HL, LH and HH: whether each is high-pass along x and along y. */
const HIGH_PASS_BANDS = [
  [1, 0],
  [0, 1],
  [1, 1],
]

/** The precincts along one axis, each with its code-blocks in the low-pass and the high-pass band. */
function divide(
  tile: Span,
  { levels }: ComponentCoding,
  resolution: number,
  exponent: number,
  block: number,
) {
  const span = reduce(tile, levels - resolution)
  const size = 2 ** exponent
  const first = Math.floor(span.start / size)
  const length = lengthOf(span) > 0 ? Math.ceil(span.end / size) - first : 0
  if (length > MAX_PACKETS) throw tooManyPackets()
  // Sub-bands have half the size of their resolution, except in the coarsest one.
  const halvings = Math.min(resolution, 1)
  const blockSize = 2 ** Math.min(block, exponent - halvings)
  return Array.from({ length }, (_, i) => {
    const start = Math.max(span.start, (first + i) * size)
    const end = Math.min(span.end, (first + i + 1) * size)
    const blocks = [0, 1].map((high) => {
      const band = reduce({ start: start - high, end: end - high }, halvings)
      const firstBlock = Math.floor(band.start / blockSize)
      const count = lengthOf(band) > 0 ? Math.ceil(band.end / blockSize) - firstBlock : 0
      return { start: firstBlock * blockSize, count }
    })
    return {
      position: Math.max(tile.start, (first + i) * size * 2 ** (levels - resolution)),
      blocks,
      blockSize,
    }
  })
}

type Compare = (a: Packet, b: Packet) => number

const COMPARISONS: Record<string, Compare> = {
  L: (a, b) => a.layer - b.layer,
  R: (a, b) => a.precinct.resolution - b.precinct.resolution,
  C: (a, b) => a.precinct.component - b.precinct.component,
  P: (a, b) => a.precinct.y - b.precinct.y || a.precinct.x - b.precinct.x,
}

export function inOrder<T extends Packet>(packets: T[], order: string): T[] {
  const [first, second, third, fourth] = [...order].map((letter) => COMPARISONS[letter]!)
  return packets.sort((a, b) => first!(a, b) || second!(a, b) || third!(a, b) || fourth!(a, b))
}

/** Lazy, because the header of a later tile-part may add to `coding.progressions`. */
export function* listPackets(precincts: readonly Precinct[], coding: Coding): Generator<Packet, undefined> {
  const all: Progression = { ...coding, resolutions: [0, Infinity], components: [0, Infinity] }
  const within = (value: number, [start, end]: [number, number]) => value >= start && value < end
  const nextLayers = precincts.map(() => 0)
  for (const { order, resolutions, components, layers } of coding.progressions[0]
    ? coding.progressions
    : [all]) {
    const packets: Packet[] = []
    for (const [i, precinct] of precincts.entries()) {
      if (!within(precinct.resolution, resolutions) || !within(precinct.component, components)) continue
      while (nextLayers[i]! < Math.min(layers, coding.layers))
        packets.push({ precinct, layer: nextLayers[i]!++ })
    }
    yield* inOrder(packets, order)
  }
}
