import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

/** The older table comes first: it shifts datums by formula where the newer one needs grid files. */
const OLDER: ReadonlyMap<string, string> = new Map(require('proj4js-definitions'))

/** Codes whose definitions put points kilometres from where PROJ does. We reject them, to avoid misplaced pixels. */
const MISPLACED = new Set(
  [2065, 3167, 3303, 3727, 4087, 4807, 4810, 4811, 4816, 4821, 4901, 5513, 8044, 8045, 8352, 9311].map(
    (code) => `EPSG:${code}`,
  ),
)

/** Without its grid files proj4 would not shift NAD27 at all. This is EPSG's mean for the contiguous US. */
const NAD27 = '+ellps=clrk66 +towgs84=-8,160,176'

/** The PROJ string of `EPSG:<code>`, if that is a geographic or projected CRS. */
export function epsgDefinition(name: string): string | undefined {
  if (MISPLACED.has(name)) return undefined
  const definition = (OLDER.get(name) ?? newerDefinition(name))?.replace('+datum=NAD27', NAD27)
  return definition?.startsWith('+proj=') && !definition.includes('+proj=geocent') ? definition : undefined
}

function newerDefinition(name: string): string | undefined {
  const code = /^EPSG:(\d{4,6})$/.exec(name)?.[1]
  if (!code) return undefined
  try {
    const { proj4 } = require(`epsg-index/s/${code}.json`) as { proj4: string | null }
    return proj4?.replace(/ \+(nadgrids|geoidgrids|geoid_crs|vunits|type)=\S+/g, '')
  } catch {
    return undefined
  }
}
