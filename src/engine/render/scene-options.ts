// The `processing` options that change a scene's pixels. They work on its files, before resampling and mosaicking.
import { unreadable } from '../../errors.js'
import { overlap, type Window, wholeOf } from '../geo/grid.js'
import { type BandValues, bandValuesOf } from '../image/band-values.js'
import { type Item, numberOf } from '../image/item.js'
import { type ItemBand, ItemBands } from '../image/item-bands.js'
import type { RasterStep, StepBand } from '../image/item-image.js'
import { parseUnit } from '../image/units.js'
import { platformOf } from '../products/mission.js'
import type { RadarOptions } from '../products/sentinel1.js'
import { geoidOver } from '../raster/geoid-plane.js'
import { type OpenRaster, type Raster, withRead } from '../raster/raster.js'
import { isFloat } from '../raster/samples.js'
import { type LeeFilter, leeFilter } from '../raster/speckle.js'
import { type Floats, withNaN } from '../raster/validity.js'

export interface SceneOptions extends RadarOptions {
  leeWindow?: [x: number, y: number] | undefined
  clampNegative: boolean
  addGeoid: boolean
  /** In percent. Only Sentinel-5P has a default, which depends on the band. */
  minQa?: number | undefined
}

/** Of Sentinel-1's IW products at high resolution. */
const DEFAULT_LOOKS = 4.4
/** Such as `localIncidenceAngle`, `scatteringArea` and `shadowMask`, and the other layers of terrain-corrected products. */
const WITHOUT_SPECKLE = /angle|area|mask|map|looks|^dem$/i
const NITROGEN_DIOXIDE = /NO2|nitrogendioxide/i
const QUALITY_NAMES = ['qa_value', 'QA_VALUE', 'qa', 'QA']

const isSentinel5p = (item: Item) =>
  /sentinel.?5p|(?<![a-z\d])s5p(?![a-z\d])/i.test(`${item.collection?.id} ${item.id} ${platformOf(item)}`)

export function findQualityBand(item: Item): ItemBand | undefined {
  const bands = new ItemBands(item)
  return QUALITY_NAMES.map((name) => bands.find(name)).find(Boolean)
}

/** Undefined if no option changes this item. */
export async function sceneStep(
  item: Item,
  open: OpenRaster,
  options?: SceneOptions,
): Promise<RasterStep | undefined> {
  const { leeWindow, clampNegative, addGeoid, minQa } = options ?? {}
  const qualityBand = (minQa ?? isSentinel5p(item)) ? findQualityBand(item) : undefined
  if (!leeWindow && !clampNegative && !addGeoid && !qualityBand) return undefined
  const quality = qualityBand && (await openQuality(item, qualityBand, open))
  const statedLooks = numberOf(item.properties['sar:looks_equivalent_number']) ?? 0
  const looks = statedLooks > 0 ? statedLooks : DEFAULT_LOOKS

  return (file, bands) => {
    const raster = quality ? withLevelsOf(file, quality.raster) : file
    return withRead(raster, async (level, window, indexes) => {
      const grid = raster.levels[level]!
      const source = leeWindow ? overlap(withMargin(window, leeWindow), wholeOf(grid))! : window
      const planes = await raster.read(level, source, indexes)
      const percents = await quality?.read(level, window)
      const geoid = addGeoid ? geoidOver(grid, window) : undefined
      return planes.map((plane, i) => {
        const band = bands.find(({ index }) => index === indexes[i])!
        const { scale, offset, unit } = physicalOf(band.values)
        let values = withNaN(plane, band.nodata)
        if (leeWindow) values = despeckle(values, band, { source, window, size: leeWindow, looks })
        if (clampNegative)
          values = values.map((value) => (value * scale + offset < 0 ? 0 - offset / scale : value))
        const metres = scale * (unit?.quantity === 'length' ? unit.factor : 1)
        if (geoid) values = values.map((value, at) => value + geoid[at]! / metres)
        const least = minQa ?? (NITROGEN_DIOXIDE.test(band.name ?? '') ? 75 : 50)
        if (percents) values = values.map((value, at) => (percents[at]! >= least ? value : Number.NaN))
        return { values }
      })
    })
  }
}

function despeckle(values: Floats, band: StepBand, filter: LeeFilter): Floats {
  // A window of one pixel only cuts the margin off.
  if (WITHOUT_SPECKLE.test(band.name ?? '')) return leeFilter(values, { ...filter, size: [1, 1] })
  const { scale, offset, unit } = physicalOf(band.values)
  // Speckle multiplies power, so decibels are filtered as power.
  const inDecibels = unit?.quantity === 'power in decibels'
  const toPower = (value: number) => (inDecibels ? 10 ** (value / 10) : value)
  const fromPower = (power: number) => (inDecibels ? 10 * Math.log10(power) : power)
  const powers = Float64Array.from(values, (stored) => toPower(stored * scale + offset))
  return leeFilter(powers, filter).map((power) => (fromPower(power) - offset) / scale)
}

const physicalOf = ({ scale, offset, unit }: BandValues) => ({
  scale: scale?.value ?? 1,
  offset: offset?.value ?? 0,
  unit: parseUnit(unit?.value),
})

const withMargin = ({ left, top, width, height }: Window, [x, y]: [number, number]): Window => ({
  left: left - (x >> 1),
  top: top - (y >> 1),
  width: width + x,
  height: height + y,
})

/** A quality band, read in percent. */
async function openQuality(item: Item, band: ItemBand, open: OpenRaster) {
  const raster = await open(band.ref)
  const header = raster.bands[band.index]
  if (!header)
    throw unreadable(`${raster.href} has no band ${band.index + 1}, which should be "${band.name}".`)
  const stated = bandValuesOf(band, header, item)
  const { scale, offset, unit } = physicalOf(stated)
  // Sentinel-5P stores integers from 0 to 100, with a scale that makes them fractions.
  const inPercent = unit?.quantity === 'share' ? unit.factor < 1 : !isFloat(header.dataType) && scale === 1
  // Rounded, because 75 × 0.01 in 32 bits is just under 0.75.
  const toPercent = (stored: number) => Math.round((stored * scale + offset) * (inPercent ? 1e3 : 1e5)) / 1e3
  async function read(level: number, window: Window): Promise<Floats> {
    const [plane] = await raster.read(level, window, [band.index])
    return Float64Array.from(withNaN(plane!, stated.nodata?.value), toPercent)
  }
  return { raster, read }
}

/** Keeps the overviews that the quality band has too. */
function withLevelsOf(raster: Raster, quality: Raster): Raster {
  const differs = raster.levels.findIndex(
    (grid, i) => JSON.stringify(grid) !== JSON.stringify(quality.levels[i]),
  )
  if (differs === 0)
    throw unreadable(
      `its quality band is not on the grid of ${raster.href}. Set minQa to 0 to read it unmasked.`,
    )
  const [full, ...overviews] = raster.levels
  const levels = [full, ...overviews.slice(0, differs < 0 ? undefined : differs - 1)] as const
  return { ...withRead(raster, (...args) => raster.read(...args)), levels }
}
