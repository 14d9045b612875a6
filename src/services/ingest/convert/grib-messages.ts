// Finds the messages of a GRIB file. GDAL puts all of them on the first one's grid, so it gets one grid at a time.
import { createHash } from 'node:crypto'
import { overLimit } from './unconvertible.js'
import type { ReadBytes } from './workspace.js'

/** The first and last points of a grid in degrees. */
export interface Corners {
  lat1: number
  lon1: number
  lat2: number
  lon2: number
  westwards: boolean
}

export interface GribMessage {
  offset: number
  length: number
  edition: 1 | 2
  /** The WMO's number of the centre that made it. */
  centre: number
  /** GDAL makes a band of each. */
  fields: number
  /** The same for messages on one grid. */
  grid: string
  corners?: Corners | undefined
  isCcsds?: boolean
  /** In an ensemble of ECMWF's in edition 1, where GDAL does not report it. */
  member?: number | undefined
}

export const ECMWF = 98
export const MAX_FIELDS = 200_000
/** Messages may have bulletin headers or padding between them. */
export const MAX_GAP_BYTES = 4096
const MAX_DAMAGED = 1000
const CCSDS_TEMPLATE = 42
const JPEG_2000_TEMPLATES = [40, 40_000]
/** A codestream, a JP2 file, or nothing for a constant field. */
const JPEG_2000_START = /^(ff4fff5100|0000000c6a50|$)/
const COPY_BYTES = 2 ** 22
const MAX_SECTIONS = 10_000
/** Enough for the definition of any regular grid. */
const SECTION_BYTES = 128

/** Where a message may begin in these bytes, or -1. */
export function findGribStart(bytes: Buffer): number {
  for (let at = bytes.indexOf('GRIB'); at >= 0; at = bytes.indexOf('GRIB', at + 1))
    if (bytes[at + 7] === 1 || bytes[at + 7] === 2) return at
  return -1
}

export async function findMessages(read: ReadBytes, size: number) {
  const messages: GribMessage[] = []
  let [damaged, fields] = [0, 0]
  for (let at = 0; at < size && damaged < MAX_DAMAGED; ) {
    const start = findGribStart(await read(at, MAX_GAP_BYTES + 8))
    if (start < 0) {
      at += MAX_GAP_BYTES
      continue
    }
    const message = await readMessage(read, at + start, size)
    at += start + (message?.length ?? 4)
    if (message) messages.push(message)
    else damaged++
    fields += message?.fields ?? 0
    if (fields > MAX_FIELDS) throw overLimit(`${MAX_FIELDS.toLocaleString('en')} GRIB fields`)
  }
  return { messages, damaged }
}

export async function* bytesOfMessages(
  read: ReadBytes,
  messages: Iterable<GribMessage>,
): AsyncGenerator<Buffer> {
  for (const { offset, length } of messages)
    for (let at = 0; at < length; at += COPY_BYTES)
      yield await read(offset + at, Math.min(COPY_BYTES, length - at))
}

/** Undefined if it is damaged or cut short. */
async function readMessage(read: ReadBytes, offset: number, size: number): Promise<GribMessage | undefined> {
  // Padded, so that a short section is no special case.
  const bytesAt = async (at: number) => Buffer.concat([await read(offset + at, SECTION_BYTES)], SECTION_BYTES)
  const head = await bytesAt(0)
  const found = await (head[7] === 1 ? readEdition1 : readEdition2)(head, bytesAt, size - offset)
  if (!found || found.length < 16 || offset + found.length > size) return undefined
  const end = await read(offset + found.length - 4, 4)
  return end.toString('latin1') === '7777' ? { ...found, offset } : undefined
}

type ReadEdition = (
  head: Buffer,
  bytesAt: (at: number) => Promise<Buffer>,
  available: number,
) => Promise<Omit<GribMessage, 'offset'> | undefined>

/** GRIB stores a sign bit and a magnitude. */
function signed(bytes: Buffer, at: number, length: number): number {
  const [value, sign] = [bytes.readUIntBE(at, length), 2 ** (8 * length - 1)]
  return value >= sign ? sign - value : value
}

/** Where the definition of a grid in degrees has its corners and its scanning mode. */
const LAYOUTS = {
  1: { offsets: [10, 13, 17, 20], length: 3, perDegree: 1e3, scanning: 27 },
  2: { offsets: [46, 50, 55, 59], length: 4, perDegree: 1e6, scanning: 71 },
}

function cornersIn(grid: Buffer, edition: 1 | 2): Corners {
  const { offsets, length, perDegree, scanning } = LAYOUTS[edition]
  const [lat1 = 0, lon1 = 0, lat2 = 0, lon2 = 0] = offsets.map((at) => signed(grid, at, length) / perDegree)
  return { lat1, lon1, lat2, lon2, westwards: grid.readUInt8(scanning) >= 0x80 }
}

const digestOf = (bytes: Buffer) => createHash('sha256').update(bytes).digest('base64')

const readEdition1: ReadEdition = async (head, bytesAt) => {
  const product = head.subarray(8)
  const [productLength, centre, flags] = [
    product.readUIntBE(0, 3),
    product.readUInt8(4),
    product.readUInt8(7),
  ]
  let at = 8 + productLength
  const grid = flags & 0x80 ? await bytesAt(at) : undefined
  let length = head.readUIntBE(4, 3)
  if (length >= 0x800000) {
    at += grid?.readUIntBE(0, 3) ?? 0
    if (flags & 0x40) at += (await bytesAt(at)).readUIntBE(0, 3)
    // ECMWF counts a long message in units of 120 bytes, and stores the excess as the length of the data.
    const excess = (await bytesAt(at)).readUIntBE(0, 3)
    if (excess < 120) length = (length - 0x800000) * 120 - excess + 4
  }
  const hasMember = productLength > 50 && (centre === ECMWF || product[25] === ECMWF)
  const isSeasonal = product[40] === 15 || product[40] === 16
  // Vertical coordinates may follow the grid's own 32 or 42 bytes.
  const gridEnd = grid && Math.min(grid.readUIntBE(0, 3), grid[3] && grid[4] ? grid[4] - 1 : 42)
  return {
    ...{ length, centre, edition: 1, fields: 1 },
    grid: grid ? digestOf(grid.subarray(5, gridEnd)) : `${centre} ${product[6]}`,
    corners: grid && [0, 4].includes(grid.readUInt8(5)) ? cornersIn(grid, 1) : undefined,
    member: hasMember ? product.readUIntBE(49, isSeasonal ? 2 : 1) : undefined,
  }
}

const readEdition2: ReadEdition = async (head, bytesAt, available) => {
  const length = Number(head.readBigUInt64BE(8))
  if (length > available) return undefined
  let grid: Buffer | undefined
  let fields = 0
  let isCcsds = false
  let packing = 0
  for (let at = 16, count = 0; at < length - 4; count++) {
    const bytes = await bytesAt(at)
    const section = bytes.subarray(0, bytes.readUInt32BE(0))
    if (section.length < 5 || count > MAX_SECTIONS) return undefined
    if (section[4] === 3 && grid && !grid.equals(section)) return undefined
    if (section[4] === 3) grid = section
    if (section[4] === 5) packing = bytes.readUInt16BE(9)
    isCcsds ||= packing === CCSDS_TEMPLATE
    // GDAL opens such data as a file of its own, with any driver that accepts it.
    if (
      section[4] === 7 &&
      JPEG_2000_TEMPLATES.includes(packing) &&
      !JPEG_2000_START.test(section.toString('hex', 5, 13))
    )
      return undefined
    if (section[4] === 7) fields++
    at += bytes.readUInt32BE(0)
  }
  if (!grid || fields === 0) return undefined
  const inMicrodegrees =
    grid.length >= 72 && [0, 40].includes(grid.readUInt16BE(12)) && [0, -1].includes(grid.readInt32BE(38))
  return {
    ...{ length, fields, isCcsds, edition: 2, centre: head.readUInt16BE(21), grid: digestOf(grid) },
    corners: inMicrodegrees ? cornersIn(grid, 2) : undefined,
  }
}
