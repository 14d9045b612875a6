// Sentinel-3's Ocean and Land Colour Instrument. Level 1 holds radiance, with another scale in each band.
import { isFloat } from '../raster/samples.js'
import { type Mission, parseAliases } from './mission.js'
import { FINEST_RADIANCE_SCALE } from './reflectance.js'

const ALIASES = parseAliases(
  ...Array.from({ length: 21 }, (_, i) => String(i + 1).padStart(2, '0')).map(
    (n) => `B${n} Oa${n} Oa${n}_radiance Oa${n}-radiance Oa${n}_reflectance Oa${n}-reflectance`,
  ),
)

export const olci: Mission = {
  matches: ({ id, properties, collection }) =>
    /olci|S3[A-D]_OL_/i.test(`${properties.instruments} ${id} ${collection?.id}`),
  aliases: () => ALIASES,
  rule({ number, stated, href, header }) {
    if (number === undefined) return {}
    const named = /(radiance|reflectance)[^/]*$/i.exec(`${href.split('/').at(-1)} ${stated.name}`)?.[1]
    if (named) return { unit: /^rad/i.test(named) ? 'RADIANCE' : 'REFLECTANCE', packed: true }
    const scale = stated.scale ?? header.scale
    if (scale === undefined || isFloat(header.dataType)) return { packed: true }
    return { unit: scale > FINEST_RADIANCE_SCALE ? 'RADIANCE' : 'REFLECTANCE', packed: true }
  },
}
