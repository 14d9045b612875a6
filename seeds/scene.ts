// The landscape as a satellite might see it on one day.
import { COVER, type Landscape, SIDE } from './landscape.js'
import { ease, fractal, mix } from './noise.js'

/** Named and placed as Sentinel-2's, so that scripts written for it run. */
export const BANDS = [
  { name: 'B02', commonName: 'blue', micrometres: 0.49 },
  { name: 'B03', commonName: 'green', micrometres: 0.56 },
  { name: 'B04', commonName: 'red', micrometres: 0.665 },
  { name: 'B08', commonName: 'nir', micrometres: 0.842 },
  { name: 'B11', commonName: 'swir16', micrometres: 1.61 },
]

export const REFLECTANCE_SCALE = 0.0001

const SPECTRA = {
  deepWater: [0.06, 0.055, 0.025, 0.012, 0.005],
  siltyWater: [0.115, 0.115, 0.065, 0.03, 0.012],
  leaves: [0.028, 0.068, 0.032, 0.42, 0.17],
  needles: [0.022, 0.042, 0.024, 0.22, 0.09],
  twigs: [0.045, 0.062, 0.075, 0.18, 0.2],
  crop: [0.04, 0.098, 0.046, 0.5, 0.19],
  straw: [0.1, 0.175, 0.22, 0.34, 0.33],
  soil: [0.08, 0.115, 0.15, 0.22, 0.3],
  asphalt: [0.11, 0.12, 0.125, 0.16, 0.19],
  tiles: [0.11, 0.14, 0.22, 0.27, 0.31],
  concrete: [0.24, 0.26, 0.27, 0.3, 0.33],
  cloud: [0.46, 0.45, 0.45, 0.5, 0.38],
}

/** Sentinel-2's scene classes. */
const CLASS = { shadow: 3, vegetation: 4, bare: 5, water: 6, cloud: 9 }

type Blend = [from: number[], to: number[], share: number]

function surface(cover: number, kind: number, day: number): Blend {
  if (cover === COVER.water) return [SPECTRA.deepWater, SPECTRA.siltyWater, kind]
  if (cover === COVER.built) return [SPECTRA.asphalt, kind > 0.85 ? SPECTRA.concrete : SPECTRA.tiles, kind]
  if (cover === COVER.meadow) {
    return [
      SPECTRA.crop,
      SPECTRA.straw,
      0.14 + 0.12 * Math.sin(day / 11 + 20 * kind) + 0.25 * ease(120, 60, day),
    ]
  }
  if (cover === COVER.forest) {
    const inLeaf = ease(85, 135, day) * ease(320, 265, day)
    if (inLeaf > 0.9) return [SPECTRA.leaves, SPECTRA.needles, kind]
    return kind > 0.5 ? [SPECTRA.twigs, SPECTRA.needles, kind] : [SPECTRA.twigs, SPECTRA.leaves, inLeaf]
  }
  // Days since sowing: winter cereals come first, and maize last.
  const age = day - (20 + 140 * kind)
  if (age < 90) return [SPECTRA.soil, SPECTRA.crop, ease(0, 75, age) * (0.8 + 0.2 * ((kind * 31) % 1))]
  if (age < 150) return [SPECTRA.crop, SPECTRA.straw, ease(90, 140, age)]
  return [SPECTRA.straw, SPECTRA.soil, ease(150, 190, age)]
}

export interface Scene {
  bands: Uint16Array[]
  classes: Uint8Array
  cloudPercent: number
}

/** `cloudiness` runs from 0, for a clear sky, to 1. */
export function photograph(landscape: Landscape, day: number, cloudiness: number): Scene {
  const bands = BANDS.map(() => new Uint16Array(SIDE * SIDE))
  const classes = new Uint8Array(SIDE * SIDE)
  const base = 0.75 - 0.35 * cloudiness
  const cloudAt = (x: number, y: number) =>
    cloudiness ? ease(base, base + 0.09, fractal(x / 130, y / 130, day, 5)) : 0
  let cloudy = 0
  for (let y = 0, i = 0; y < SIDE; y++) {
    for (let x = 0; x < SIDE; x++, i++) {
      const cover = landscape.cover[i]!
      const [from, to, share] = surface(cover, landscape.kind[i]!, day)
      const cloud = cloudAt(x, y)
      const shadow = cloudAt(x + 22, y + 34)
      const light = landscape.light[i]! * (1 - 0.6 * shadow)
      for (let band = 0; band < bands.length; band++) {
        const ground = light * mix(from[band]!, to[band]!, share)
        bands[band]![i] = mix(ground, SPECTRA.cloud[band]!, cloud) / REFLECTANCE_SCALE
      }
      const green = bands[3]![i]! > 2.5 * bands[2]![i]!
      const clear = cover === COVER.water ? CLASS.water : green ? CLASS.vegetation : CLASS.bare
      classes[i] = cloud > 0.03 ? CLASS.cloud : shadow > 0.1 ? CLASS.shadow : clear
      if (classes[i] === CLASS.cloud) cloudy++
    }
  }
  return { bands, classes, cloudPercent: Math.round((1000 * cloudy) / classes.length) / 10 }
}
