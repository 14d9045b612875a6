// An invented river valley: what is where, whatever the season. Distances are in pixels of 10 m.
import { ease, fractal, hash, noise } from './noise.js'

export const SIDE = 1280

export const COVER = { water: 0, forest: 1, meadow: 2, field: 3, built: 4 }

export interface Landscape {
  cover: Uint8Array
  /** From 0 to 1, and the same all over one field, stand or roof. */
  kind: Float32Array
  /** Relief and texture, as a factor near 1. */
  light: Float32Array
}

const DISTRICT = 110
const TOWNS = [
  { x: 760, y: 520, radius: 120 },
  { x: 250, y: 900, radius: 50 },
  { x: 1080, y: 830, radius: 38 },
]

const riverAt = (x: number) => 860 - 0.33 * x + 62 * Math.sin(x / 61 + 4 * noise(x / 260, 0, 1))

function heightAt(x: number, y: number): number {
  const fromValley = Math.abs(y - (860 - 0.33 * x)) + 420 * (fractal(x / 300, y / 300, 2, 3) - 0.5)
  const ridges = 1 - Math.abs(2 * fractal(x / 210, y / 210, 10, 5) - 1)
  return ease(150, 620, fromValley) * ridges * ridges
}

/** Land is parcelled in strips, which run another way in each district. */
function parcelAt(x: number, y: number) {
  let nearest = Infinity
  let second = Infinity
  let district = 0
  for (let k = 0; k < 9; k++) {
    const i = Math.floor(x / DISTRICT) + (k % 3) - 1
    const j = Math.floor(y / DISTRICT) + Math.floor(k / 3) - 1
    const distance = Math.sqrt(
      ((i + hash(i, j, 20)) * DISTRICT - x) ** 2 + ((j + hash(i, j, 21)) * DISTRICT - y) ** 2,
    )
    second = Math.min(second, Math.max(distance, nearest))
    if (distance < nearest) [nearest, district] = [distance, i + 100 * j]
  }
  const angle = Math.PI * hash(district, 0, 22)
  const along = x * Math.cos(angle) + y * Math.sin(angle)
  const across = y * Math.cos(angle) - x * Math.sin(angle)
  const row = Math.floor(along / (24 + 22 * hash(district, 0, 23)))
  const strip = Math.floor(across / (7 + 16 * hash(district, row, 24)))
  return { along, across, kind: hash(row, strip, district), lane: second - nearest < 1.2 }
}

function coverAt(x: number, y: number, height: number): [cover: number, kind: number] {
  const slope = riverAt(x + 0.5) - riverAt(x - 0.5)
  const fromRiver = Math.abs(y - riverAt(x)) / Math.sqrt(1 + slope * slope)
  const ragged = fractal(x / 45, y / 45, 30, 3) - 0.5
  const fromLake = Math.sqrt((x - 400) ** 2 / 3 + (y - 520 + 0.3 * (x - 400)) ** 2) + 46 * ragged
  if (fromRiver < 5 + 4 * ragged) return [COVER.water, 1]
  if (fromLake < 42) return [COVER.water, 0.7 * ease(22, 42, fromLake)]
  if (Math.min(fromRiver, fromLake - 38) < 10 + 44 * ragged) return [COVER.forest, 0.1]

  const { along, across, kind, lane } = parcelAt(x, y)
  if (height + 0.16 * ragged + 0.14 * kind > 0.25) {
    if (height + 0.5 * ragged > 0.98) return [COVER.meadow, 0.5 + ragged]
    return [COVER.forest, ease(0.35, 0.85, 0.45 * height + 0.6 * noise(x / 28, y / 28, 33) + 0.1 * kind)]
  }
  const outskirts = Math.min(
    ...TOWNS.map((town) => Math.sqrt((x - town.x) ** 2 + (y - town.y) ** 2) / town.radius),
  )
  if (outskirts + ragged + 0.4 * kind < 1.1) {
    if (lane || Math.abs(along % 13) < 1 || Math.abs(across % 8) < 1) return [COVER.built, 0]
    const roof = hash(Math.floor(along / 2.2), Math.floor(across / 2), 40)
    return hash(x, y, 41) < 0.65 * outskirts ? [COVER.meadow, roof] : [COVER.built, roof]
  }
  if (lane) return ragged > 0.04 ? [COVER.forest, 0.2] : [COVER.built, 0.3]
  const use = (kind * 97) % 1
  return [use < 0.04 ? COVER.forest : use < 0.2 + 3 * height ? COVER.meadow : COVER.field, kind]
}

export function drawLandscape(): Landscape {
  const size = SIDE * SIDE
  const landscape = {
    cover: new Uint8Array(size),
    kind: new Float32Array(size),
    light: new Float32Array(size),
  }
  const heights = new Float32Array(size)
  for (let y = 0, i = 0; y < SIDE; y++) {
    for (let x = 0; x < SIDE; x++, i++) {
      const height = heightAt(x, y)
      const [cover, kind] = coverAt(x, y, height)
      // The sun is in the south-east, as at a mid-morning overpass.
      const relief = x > 0 && y > 0 ? Math.tanh(26 * (heights[i - SIDE - 1]! - height)) : 0
      const grain = cover === COVER.forest ? 0.4 : cover === COVER.water ? 0.03 : 0.08
      const texture = grain * (noise(x / 1.7, y / 1.7, 50) - 0.5) + 0.16 * (noise(x / 17, y / 17, 51) - 0.5)
      heights[i] = height
      landscape.cover[i] = cover
      landscape.kind[i] = kind
      landscape.light[i] = 1 + 0.5 * relief + texture
    }
  }
  return landscape
}
