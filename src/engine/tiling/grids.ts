import { badRequest } from '../../errors.js'
import { type Crs, WGS84, wgs84Utm } from '../geo/crs.js'
import type { Bbox } from '../geo/grid.js'

/** The part of the world that a grid tiles in one CRS. */
export interface Zone {
  crs: Crs
  /** In WGS84. */
  domain: Bbox
  /** The y at which row 0 begins. Rows count northward, and columns eastward from x = 0. */
  northing: number
  /** Of a UTM zone, and otherwise 0. */
  number: number
}

export interface TilingGrid {
  id: number
  name: string
  /** The side of a tile, in the grid's unit. */
  side: number
  unit: 'METRE' | 'DEGREE'
  resolutions: readonly number[]
  zones: readonly Zone[]
  nameOf(zone: Zone, column: number, row: number): string
}

const UTM_ZONES = Array.from({ length: 60 }, (_, i): Zone[] => {
  const [number, west, east] = [i + 1, 6 * i - 180, 6 * i - 174]
  return [
    { number, crs: wgs84Utm(number, false), domain: [west, 0, east, 84], northing: 0 },
    { number, crs: wgs84Utm(number, true), domain: [west, -81, east, 0], northing: 10_000_000 },
  ]
}).flat()

const WORLD: Zone = { number: 0, crs: WGS84, domain: [-180, -90, 180, 90], northing: 0 }
const EUROPE: Zone = { number: 0, crs: 'EPSG:3035', domain: [-35, 24, 50, 84], northing: 0 }

const padded = (value: number, digits: number) => String(Math.abs(value)).padStart(digits, '0')

const utmName: TilingGrid['nameOf'] = ({ number }, column, row) =>
  `${padded(number, 2)}${row < 0 ? 'S' : 'N'}_${column}_${row < 0 ? -row - 1 : row}`

const degreeName: TilingGrid['nameOf'] = (_, column, row) =>
  `${row < 0 ? 'S' : 'N'}${padded(row, 2)}${column < 0 ? 'W' : 'E'}${padded(column, 3)}`

const MGRS_LETTERS = 'ABCDEFGHJKLMNPQRSTUVWXYZ'
const MGRS_BANDS = 'CDEFGHJKLMNPQRSTUVWX'
/** The northings in km of the parallels at 8°, 16° and so on, on a central meridian. */
const BAND_EDGES = [884, 1769, 2654, 3540, 4428, 5316, 6206, 7097, 7989]

/** The 100 km square of MGRS, then the tile's column and row within it, from the north-west. */
const mgrsName: TilingGrid['nameOf'] = ({ number, northing }, column, row) => {
  const [east, north] = [Math.floor(column / 10), Math.floor(row / 10)]
  const bandsFromEquator = BAND_EDGES.filter((edge) => edge < Math.abs(100 * north + 50)).length
  const band = MGRS_BANDS[row < 0 ? 9 - bandsFromEquator : 10 + bandsFromEquator]
  const across = MGRS_LETTERS[8 * ((number - 1) % 3) + east - 1]
  const up = MGRS_LETTERS[(north + northing / 100_000 + (number % 2 === 0 ? 5 : 0)) % 20]
  return `${padded(number, 2)}${band}${across}${up}_${column - 10 * east}_${10 * north + 9 - row}`
}

const UTM = { unit: 'METRE', zones: UTM_ZONES, nameOf: utmName } as const
const LAEA = { unit: 'METRE', zones: [EUROPE] } as const

export const TILING_GRIDS: readonly TilingGrid[] = [
  { ...UTM, id: 0, name: 'UTM 20km grid', side: 20_040, resolutions: [10, 20, 30, 60] },
  { ...UTM, id: 1, name: 'UTM 10km grid', side: 10_000, resolutions: [10, 20], nameOf: mgrsName },
  { ...UTM, id: 2, name: 'UTM 100km grid', side: 100_080, resolutions: [30, 60, 120, 240, 360] },
  {
    id: 3,
    name: 'WGS84 1 degree grid',
    side: 1,
    unit: 'DEGREE',
    resolutions: [0.0001, 0.0002],
    zones: [WORLD],
    nameOf: degreeName,
  },
  {
    ...LAEA,
    id: 6,
    name: 'LAEA 100km grid',
    side: 100_000,
    resolutions: [40, 50, 100],
    nameOf: (_, column, row) => `100kmE${column}N${row}`,
  },
  {
    ...LAEA,
    id: 7,
    name: 'LAEA 20km grid',
    side: 20_000,
    resolutions: [10, 20],
    nameOf: (_, column, row) => `20kmE${2 * column}N${2 * row}`,
  },
]

export function tilingGrid(id: number): TilingGrid {
  const grid = TILING_GRIDS.find((one) => one.id === id)
  if (grid) return grid
  throw badRequest(
    `There is no tiling grid ${id}. Available: ${TILING_GRIDS.map((one) => one.id).join(', ')}.`,
  )
}
