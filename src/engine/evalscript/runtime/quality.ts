/** Unpacks QA_PIXEL of Landsat Collection 2. */
export function decodeL8C2Qa(value: number) {
  return {
    fill: value & 1,
    dilatedCloud: (value >> 1) & 1,
    cirrus: (value >> 2) & 1,
    cloud: (value >> 3) & 1,
    cloudShadow: (value >> 4) & 1,
    snow: (value >> 5) & 1,
    clear: (value >> 6) & 1,
    water: (value >> 7) & 1,
    cloudConfidence: (value >> 8) & 3,
    cloudShadowConfidence: (value >> 10) & 3,
    snowIceConfidence: (value >> 12) & 3,
    cirrusConfidence: (value >> 14) & 3,
  }
}

/** From bit 31 down to bit 0. */
const OLCI_FLAGS = [
  'land',
  'coastline',
  'fresh_inland_water',
  'tidal_region',
  'bright',
  'straylight_risk',
  'invalid',
  'cosmetic',
  'duplicated',
  'sun_glint_risk',
  'dubious',
  ...Array.from({ length: 21 }, (_, i) => `saturatedB${String(i + 1).padStart(2, '0')}`),
]
const NO_OLCI_FLAGS = Object.fromEntries(OLCI_FLAGS.map((name) => [name, 0]))

/** Unpacks QUALITY_FLAGS of Sentinel-3 OLCI. */
export function decodeS3OLCIQualityFlags(value: number): Record<string, number> {
  const flags = { ...NO_OLCI_FLAGS }
  for (let i = 0; i < 32; i++) if ((value >>> (31 - i)) & 1) flags[OLCI_FLAGS[i]!] = 1
  return flags
}
