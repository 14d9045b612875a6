import { Damaged, Unsupported } from './errors.js'

/** The markers of ITU-T T.800, annex A, under their names there. */
export const MARKER = {
  SOC: 0xff4f,
  SIZ: 0xff51,
  COD: 0xff52,
  COC: 0xff53,
  TLM: 0xff55,
  PLT: 0xff58,
  QCD: 0xff5c,
  QCC: 0xff5d,
  RGN: 0xff5e,
  POC: 0xff5f,
  PPM: 0xff60,
  PPT: 0xff61,
  SOT: 0xff90,
  SOP: 0xff91,
  EPH: 0xff92,
  SOD: 0xff93,
  EOC: 0xffd9,
} as const

const MAX_SEGMENTS = 16_384

export interface Segment {
  marker: number
  body: Buffer
}

/** Reads marker segments up to the marker `stop`, and gives the position of that marker. */
export async function readSegments(
  read: (offset: number, length: number) => Promise<Buffer>,
  start: number,
  stop: number,
): Promise<{ segments: Segment[]; end: number }> {
  const segments: Segment[] = []
  for (let at = start; segments.length < MAX_SEGMENTS; ) {
    const marker = (await read(at, 2)).readUInt16BE()
    if (marker === stop) return { segments, end: at }
    if (marker === MARKER.PPM || marker === MARKER.PPT)
      throw new Unsupported('packed packet headers (PPM or PPT)')
    const length = marker < 0xff50 ? 0 : (await read(at + 2, 2)).readUInt16BE()
    if (length < 2) throw new Damaged('a marker is missing')
    segments.push({ marker, body: await read(at + 4, length - 2) })
    at += 2 + length
  }
  throw new Unsupported(`a header of more than ${MAX_SEGMENTS} marker segments`)
}

export const bodiesOf = (segments: readonly Segment[], wanted: number): Buffer[] =>
  segments.filter(({ marker }) => marker === wanted).map(({ body }) => body)
