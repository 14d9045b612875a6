// Small grid files for PROJ, written by the layouts that its documentation gives.

/** A vertical grid. `heightAt(longitude, latitude)` gives its nodes. */
export function gtx({ west, south, step, columns, rows }, heightAt) {
  const bytes = Buffer.alloc(40 + 4 * columns * rows)
  for (const [i, value] of [south, west, step, step].entries()) bytes.writeDoubleBE(value, 8 * i)
  bytes.writeInt32BE(rows, 32)
  bytes.writeInt32BE(columns, 36)
  for (let i = 0; i < columns * rows; i++)
    bytes.writeFloatBE(
      heightAt(west + (i % columns) * step, south + Math.floor(i / columns) * step),
      40 + 4 * i,
    )
  return bytes
}

/** An NTv2 grid with a node at each degree of a box, which moves every point by the same seconds of arc. */
export function ntv2([west, south, east, north], { eastward, northward }) {
  const record = (name, write) => {
    const bytes = Buffer.from(name.padEnd(8).padEnd(16, '\0'))
    write(bytes)
    return bytes
  }
  const whole = (name, value) => record(name, (bytes) => bytes.writeInt32LE(value, 8))
  const real = (name, value) => record(name, (bytes) => bytes.writeDoubleLE(value, 8))
  const text = (name, value) => record(name, (bytes) => bytes.write(value.padEnd(8), 8))
  const count = (east - west + 1) * (north - south + 1)
  // Longitudes are positive to the west.
  const node = Buffer.from(Float32Array.of(northward, -eastward, 0, 0).buffer)
  const degrees = { S_LAT: south, N_LAT: north, E_LONG: -east, W_LONG: -west, LAT_INC: 1, LONG_INC: 1 }
  return Buffer.concat([
    ...[whole('NUM_OREC', 11), whole('NUM_SREC', 11), whole('NUM_FILE', 1), text('GS_TYPE', 'SECONDS')],
    ...['VERSION', 'SYSTEM_F', 'SYSTEM_T'].map((name) => text(name, '')),
    ...['MAJOR_F', 'MINOR_F', 'MAJOR_T', 'MINOR_T'].map((name) => real(name, 0)),
    ...[text('SUB_NAME', 'ALL'), text('PARENT', 'NONE'), text('CREATED', ''), text('UPDATED', '')],
    ...Object.entries(degrees).map(([name, value]) => real(name, 3600 * value)),
    whole('GS_COUNT', count),
    ...Array(count).fill(node),
  ])
}
