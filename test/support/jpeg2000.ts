// Edits the JPEG 2000 fixtures, to make larger and damaged files.
const MARKERS = {
  SIZ: 0x51,
  COD: 0x52,
  TLM: 0x55,
  PLT: 0x58,
  QCD: 0x5c,
  POC: 0x5f,
  PPM: 0x60,
  SOT: 0x90,
  SOD: 0x93,
}

/** The position of the first such marker. */
export const markerAt = (file, name) => file.indexOf(Buffer.of(0xff, MARKERS[name]), file.indexOf('jp2c'))

export function withBytes(file, at, values) {
  const copy = Buffer.from(file)
  copy.set(values, at)
  return copy
}

/** A codestream box of length 0 runs to the end of the file. */
const withOpenBox = (file) => withBytes(file, file.indexOf('jp2c') - 4, [0, 0, 0, 0])

/** Adds a marker segment to the main header. */
export function insertSegment(file, name, body) {
  const at = markerAt(file, 'SOT')
  const segment = Buffer.of(0xff, MARKERS[name], 0, 0, ...body)
  segment.writeUInt16BE(body.length + 2, 2)
  return withOpenBox(Buffer.concat([file.subarray(0, at), segment, file.subarray(at)]))
}

/** Repeats the only tile of a file that has PLT, `count` times along each axis. `cut` bytes are dropped from its end. */
export function repeatTile(file, count, { tlm = false, plt = true, cut = 0 } = {}) {
  const [size, start] = [markerAt(file, 'SIZ'), markerAt(file, 'SOT')]
  const header = Buffer.from(file.subarray(0, start))
  for (const at of [size + 6, size + 10, file.indexOf('ihdr') + 4, file.indexOf('ihdr') + 8])
    header.writeUInt32BE(count * header.readUInt32BE(at), at)
  const data = file.subarray(plt ? start + 12 : markerAt(file, 'SOD'), -2 - cut)
  const parts = Array.from({ length: count * count }, (_, index) => {
    const part = Buffer.concat([file.subarray(start, start + 12), data])
    part.writeUInt16BE(index, 4)
    part.writeUInt32BE(part.length, 6)
    return part
  })
  const repeated = withOpenBox(Buffer.concat([header, ...parts, file.subarray(-2)]))
  const lengths = parts.flatMap(({ length }) => [length >> 8, length & 0xff])
  return tlm ? insertSegment(repeated, 'TLM', [0, 0, ...lengths]) : repeated
}
