// Fetches the packets of a tile that some components need at one resolution level, and few other bytes.
import { MAX_CHUNK_BYTES } from '../../raster/chunks.js'
import type { ReadBytes } from '../image-reader.js'
import type { Codestream, Tile } from './codestream.js'
import { type Coding, parseCoding, parseProgressions } from './coding.js'
import { Damaged, Unsupported } from './errors.js'
import { bodiesOf, MARKER, readSegments, type Segment } from './markers.js'
import { PacketHeaders } from './packet-header.js'
import { listPackets, listPrecincts, type Packet, type Precinct } from './precincts.js'
import { parsePartStart, SOT_BYTES, type TileIndex, type TilePart } from './tile-index.js'

const MIN_READ = 1024

export interface Selection {
  /** The number of resolutions to drop. */
  level: number
  components: ReadonlySet<number>
}

export interface TileData {
  coding: Coding
  /** Without SOP markers. */
  packets: (Packet & { bytes: Uint8Array })[]
}

/** Roughly the share of a tile's bytes that a selection needs. */
export const shareOf = ({ components }: Codestream, selection: Selection): number =>
  selection.components.size / components.length / 4 ** selection.level

export async function readTile(
  read: ReadBytes,
  codestream: Codestream,
  index: TileIndex,
  tile: Tile,
  selection: Selection,
): Promise<TileData> {
  const count = codestream.components.length
  let collector: PacketCollector | undefined
  let stored = 0
  for await (const part of index.partsOf(tile.index, read)) {
    stored += part.length
    if (stored > MAX_CHUNK_BYTES)
      throw new Unsupported(`a tile of more than ${MAX_CHUNK_BYTES / 2 ** 20} MiB`)
    const reader = new PartReader(read, part, shareOf(codestream, selection))
    const start = parsePartStart(await reader.bytes(0, SOT_BYTES), part.length)
    if (start.tile !== tile.index || start.length !== part.length)
      throw new Damaged('the TLM marker does not match the tile-parts')
    if (part.length === SOT_BYTES) continue

    const { segments, end } = await readSegments(
      (at, length) => reader.bytes(at, length),
      SOT_BYTES,
      MARKER.SOD,
    )
    if (collector) parseProgressions(segments, count, collector.coding.progressions)
    collector ??= new PacketCollector(tile, parseCoding(segments, count, codestream.coding), selection)
    const lengths = parsePacketLengths(segments)
    const listed = lengths.reduce((sum, length) => sum + length, 0) === part.length - end - 2
    await (listed ? collector.takeListed(reader, end + 2, lengths) : collector.takeUnlisted(reader, end + 2))
    if (collector.complete) return collector
  }
  // OpenJPEG would treat missing packets as empty ones, and give a blurred or flat tile.
  throw new Damaged('packets are missing')
}

/** From PLT segments, in which each byte holds seven bits of a length, and a flag that more follow. */
function parsePacketLengths(segments: readonly Segment[]): number[] {
  const lengths: number[] = []
  let length = 0
  for (const byte of Buffer.concat(bodiesOf(segments, MARKER.PLT).map((body) => body.subarray(1)))) {
    length = length * 128 + (byte & 0x7f)
    if (byte & 0x80) continue
    lengths.push(length)
    length = 0
  }
  return lengths
}

/** Goes through the packets of a tile in their stored order, and keeps the selected ones. */
class PacketCollector implements TileData {
  readonly coding: Coding
  readonly packets: TileData['packets'] = []
  readonly #selected: ReadonlySet<Precinct>
  readonly #order: Generator<Packet, undefined>
  readonly #headers: PacketHeaders
  #unseen: number
  #lastWasEmpty = false

  constructor(tile: Tile, coding: Coding, { level, components }: Selection) {
    if (coding.components.some(({ levels }) => levels < level))
      throw new Unsupported('a tile with fewer resolution levels than the main header gives')
    const precincts = listPrecincts(tile, coding)
    const isSelected = ({ component, resolution }: Precinct) =>
      components.has(component) && resolution <= coding.components[component]!.levels - level
    this.coding = coding
    this.#selected = new Set(precincts.filter(isSelected))
    this.#order = listPackets(precincts, coding)
    this.#headers = new PacketHeaders(coding)
    this.#unseen = precincts.length * coding.layers
  }

  /** Bytes that were overwritten with zeros look like empty packets, so we never stop early after one. */
  get complete(): boolean {
    const allSelected = this.packets.length === this.#selected.size * this.coding.layers
    return this.#unseen === 0 || (allSelected && !this.#lastWasEmpty)
  }

  /** With known lengths, all selected packets are fetched at once. */
  async takeListed(reader: PartReader, start: number, lengths: number[]): Promise<void> {
    const selected: { packet: Packet; at: number; length: number }[] = []
    let at = start
    for (const length of lengths) {
      const packet = this.#next()
      if (this.#selected.has(packet.precinct)) selected.push({ packet, at, length })
      at += length
    }
    const fetched = await Promise.all(selected.map(({ at, length }) => reader.exactly(at, length)))
    for (const [i, { packet, length }] of selected.entries()) {
      const size = this.#headers.measure(packet, fetched[i]!)
      if (size?.length !== length) throw new Damaged('a packet does not have the length in its PLT marker')
      this.packets.push({ ...packet, bytes: fetched[i]!.subarray(size.skip) })
    }
  }

  /** Otherwise each packet's header leads to the next packet. */
  async takeUnlisted(reader: PartReader, start: number): Promise<void> {
    let at = start
    while (at < reader.length && !this.complete) {
      const packet = this.#next()
      const { skip, length, empty } = await this.#measure(packet, reader, at)
      if (this.#selected.has(packet.precinct))
        this.packets.push({ ...packet, bytes: (await reader.bytes(at, length)).subarray(skip) })
      this.#lastWasEmpty = empty
      at += length
    }
    if (at > reader.length || (this.#unseen === 0 && at < reader.length)) throw wrongLength()
  }

  async #measure(packet: Packet, reader: PartReader, at: number) {
    for (let least = 1; ; ) {
      const bytes = await reader.atLeast(at, least)
      const size = this.#headers.measure(packet, bytes)
      if (size) return size
      least = bytes.length + 1
    }
  }

  #next(): Packet {
    const packet = this.#order.next().value
    if (!packet) throw wrongLength()
    this.#unseen--
    return packet
  }
}

const wrongLength = () => new Damaged('the packets do not fill their tile-part exactly')

/** Reads a tile-part from front to back. It starts with the expected share, and reads further ahead with each miss. */
class PartReader {
  readonly length: number
  readonly #read: ReadBytes
  readonly #offset: number
  #start = 0
  #held: Buffer = Buffer.alloc(0)
  #readAhead: number

  constructor(read: ReadBytes, { offset, length }: TilePart, share: number) {
    this.length = length
    this.#read = read
    this.#offset = offset
    this.#readAhead = Math.max(MIN_READ, Math.ceil(length * share))
  }

  async atLeast(at: number, length: number): Promise<Buffer> {
    if (at + length > this.length) throw wrongLength()
    const end = this.#start + this.#held.length
    if (at + length > end) {
      this.#held = await this.exactly(at, Math.min(length + this.#readAhead, this.length - at))
      this.#start = at
      this.#readAhead = Math.max(MIN_READ, Math.ceil(this.#readAhead * (end === 0 ? 0.25 : 2)))
    }
    return this.#held.subarray(at - this.#start)
  }

  async bytes(at: number, length: number): Promise<Buffer> {
    return (await this.atLeast(at, length)).subarray(0, length)
  }

  /** Fetches the part of this range that is not held, and nothing more. */
  async exactly(at: number, length: number): Promise<Buffer> {
    const held = this.#held.subarray(at - this.#start, at - this.#start + length)
    if (held.length === length) return held
    const rest = await this.#read(this.#offset + at + held.length, length - held.length)
    return held.length > 0 ? Buffer.concat([held, rest]) : rest
  }
}
