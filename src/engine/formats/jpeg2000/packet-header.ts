// Packet headers (T.800, B.10). They say where each packet ends, and which code-blocks it has.
import { type Coding, STYLE } from './coding.js'
import { Damaged } from './errors.js'
import { MARKER } from './markers.js'
import type { BlockGrid, Packet, Precinct } from './precincts.js'

const SOP_BYTES = 6
const BYPASS = 1
const TERMINATE_EACH_PASS = 4
const MAX_ZERO_PLANES = 256

/** What earlier layers said about a code-block. The first two are tag trees, and also have inner nodes. */
const FIELD = { firstLayer: 0, zeroPlanes: 1, lengthBits: 2, passes: 3 }
const FIELDS = 4

export interface PacketSize {
  /** The bytes of the SOP marker segment, if the packet starts with one. */
  skip: number
  /** With the marker, the header and the body. */
  length: number
  empty: boolean
}

/** What a packet holds of one code-block. The bytes follow the header in the same order. */
export interface Contribution {
  band: BlockGrid
  /** Row by row in `band`. */
  block: number
  zeroPlanes: number
  /** Those of the header that give its passes and their lengths. They depend on no other code-block. */
  bits: number[]
  length: number
}

/** Parses the packet headers of one tile. The packets of a precinct must come in the order of their layers. */
export class PacketHeaders {
  readonly #coding: Coding
  readonly #states = new Map<Precinct, Int32Array[]>()

  constructor(coding: Coding) {
    this.#coding = coding
  }

  /** Gives nothing, and changes nothing, if the header is longer than `bytes`. Adds to `contributions`, if given. */
  measure(
    { precinct, layer }: Packet,
    bytes: Uint8Array,
    contributions?: Contribution[],
  ): PacketSize | undefined {
    const { style, components } = this.#coding
    const markerAt = (at: number) => (bytes[at]! << 8) | bytes[at + 1]!
    const skip = style & STYLE.startOfPacket && markerAt(0) === MARKER.SOP ? SOP_BYTES : 0
    const bits = new BitReader(bytes, skip)
    const empty = bits.read(1) === 0
    const before = this.#states.get(precinct)
    const states: Int32Array[] = []
    let body = 0
    for (const [i, band] of empty ? [] : precinct.bands.entries()) {
      const blocks = new CodeBlocks(band, before?.[i])
      body += blocks.readLengths(bits, layer, components[precinct.component]!.blockStyle, contributions)
      states.push(blocks.state)
    }
    const trailer = style & STYLE.endOfPacketHeader ? 2 : 0
    const end = bits.align()
    if (end + trailer > bytes.length) return undefined
    if (trailer && markerAt(end) !== MARKER.EPH) throw new Damaged('a packet header has no end marker')
    if (!empty) this.#states.set(precinct, states)
    return { skip, length: end + trailer + body, empty }
  }
}

/** After the end of the bytes it gives zeros, and `align` then shows that they were too few. */
class BitReader {
  /** If set, each bit that is read is added to it. */
  recorded: number[] | undefined
  readonly #bytes: Uint8Array
  #at: number
  #byte = 0
  #left = 0

  constructor(bytes: Uint8Array, start: number) {
    this.#bytes = bytes
    this.#at = start
  }

  get exhausted(): boolean {
    return this.#at > this.#bytes.length
  }

  read(count: number): number {
    let value = 0
    for (let i = 0; i < count; i++) {
      if (this.#left === 0) {
        // A zero bit is stuffed after each 0xFF, so that a header cannot contain a marker.
        this.#left = this.#byte === 0xff ? 7 : 8
        this.#byte = this.#bytes[this.#at++] ?? 0
      }
      const bit = (this.#byte >> --this.#left) & 1
      this.recorded?.push(bit)
      value = value * 2 + bit
    }
    return value
  }

  /** The position after the header. */
  align(): number {
    return this.#byte === 0xff ? this.#at + 1 : this.#at
  }
}

/** The code-blocks of one sub-band of a precinct. */
class CodeBlocks {
  readonly state: Int32Array
  readonly #grid: BlockGrid
  /** The levels of the tag trees, from the leaves to the root. */
  readonly #levels: { offset: number; across: number }[] = []

  constructor(grid: BlockGrid, before: Int32Array | undefined) {
    let nodes = 0
    for (let { across, down } = grid; across * down > 0; across = (across + 1) >> 1, down = (down + 1) >> 1) {
      this.#levels.push({ offset: nodes, across })
      nodes += across * down
      if (across * down === 1) break
    }
    this.#grid = grid
    this.state = before?.slice() ?? new Int32Array(nodes * FIELDS)
  }

  /** The bytes that these code-blocks have in the packet's body. */
  readLengths(bits: BitReader, layer: number, blockStyle: number, contributions?: Contribution[]): number {
    const { state } = this
    const { across, down } = this.#grid
    let total = 0
    for (let block = 0; block < across * down && !bits.exhausted; block++) {
      const [lengthBits, passes] = [block * FIELDS + FIELD.lengthBits, block * FIELDS + FIELD.passes]
      const isNew = state[passes] === 0
      if (isNew ? !this.#isBelow(bits, FIELD.firstLayer, block, layer + 1) : bits.read(1) === 0) continue
      if (isNew) {
        this.#isBelow(bits, FIELD.zeroPlanes, block, MAX_ZERO_PLANES)
        state[lengthBits] = 3
      }
      const before = total
      bits.recorded = contributions && []
      const end = state[passes]! + readPassCount(bits)
      while (bits.read(1)) state[lengthBits]!++
      if (state[lengthBits]! > 32) throw new Damaged('a packet header is invalid')
      while (state[passes]! < end) {
        const count = Math.min(end - state[passes]!, passesInSegment(state[passes]!, blockStyle))
        total += bits.read(state[lengthBits]! + 31 - Math.clz32(count))
        state[passes]! += count
      }
      const zeroPlanes = state[block * FIELDS + FIELD.zeroPlanes]! >> 1
      contributions?.push({
        band: this.#grid,
        block,
        zeroPlanes,
        bits: bits.recorded!,
        length: total - before,
      })
      bits.recorded = undefined
    }
    return total
  }

  /** Decodes a tag tree as far as needed. A node holds its lower bound × 2, plus 1 once that is its value. */
  #isBelow(bits: BitReader, field: number, block: number, threshold: number): boolean {
    const [x, y] = [block % this.#grid.across, Math.floor(block / this.#grid.across)]
    let bound = 0
    for (let level = this.#levels.length - 1; level >= 0; level--) {
      const { offset, across } = this.#levels[level]!
      const node = (offset + (y >> level) * across + (x >> level)) * FIELDS + field
      let known = this.state[node]! & 1
      bound = Math.max(bound, this.state[node]! >> 1)
      while (!known && bound < threshold) {
        known = bits.read(1)
        bound += 1 - known
      }
      this.state[node] = bound * 2 + known
    }
    return bound < threshold
  }
}

/** Table B.4. */
function readPassCount(bits: BitReader): number {
  if (bits.read(1) === 0) return 1
  if (bits.read(1) === 0) return 2
  const few = bits.read(2)
  if (few < 3) return 3 + few
  const many = bits.read(5)
  return many < 31 ? 6 + many : 37 + bits.read(7)
}

/** How many coding passes, from this one on, share one length (table D.9). */
function passesInSegment(pass: number, blockStyle: number): number {
  if (blockStyle & TERMINATE_EACH_PASS) return 1
  if (!(blockStyle & BYPASS)) return Infinity
  if (pass < 10) return 10 - pass
  return (pass - 10) % 3 === 0 ? 2 : 1
}
