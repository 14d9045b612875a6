import { type Crs, parseCrs } from '../../geo/crs.js'
import type { GeoKeys } from './georeference.js'

/** Nothing where the keys name no CRS. Throws where they name one that we cannot use. */
export function crsOf({ numbers }: GeoKeys): Crs | undefined {
  const code = numbers.get(3072)?.[0] ?? (numbers.get(1024)?.[0] === 1 ? 32767 : numbers.get(2048)?.[0])
  return code ? parseCrs(`EPSG:${code}`) : undefined
}
