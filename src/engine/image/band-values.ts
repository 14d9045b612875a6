// The one order of precedence for a band's scale, offset, no-data value and unit.
import type { BandRule, Product } from '../products/mission.js'
import { missionOf } from '../products/registry.js'
import type { RasterBand } from '../raster/raster.js'
import { nodataAs } from '../raster/stored-type.js'
import { parseNodata, type StatedFields, type ValueSource } from './band-fields.js'
import { type ItemBand, missionNumberOf } from './item-bands.js'
import { parseUnit } from './units.js'

export interface Sourced<T> {
  value: T
  source: ValueSource
}

/** A band's physical value is `stored × scale + offset`, in `unit`. A field is absent if no source states it. */
export interface BandValues {
  scale: Sourced<number> | undefined
  offset: Sourced<number> | undefined
  /** NaN if every number is data. */
  nodata: Sourced<number> | undefined
  unit: Sourced<string> | undefined
  /** Empty if the band's mission is not known. */
  rule: BandRule
}

/** Orders that earlier versions stored, and providers' products, have only some of the fields. */
export type DescribedBand = Pick<ItemBand, 'name' | 'asset' | 'ref'> & Partial<ItemBand>

type Values = Pick<StatedFields, 'scale' | 'offset' | 'nodata' | 'unit'>

export function bandValuesOf(band: DescribedBand, header: RasterBand, product: Product): BandValues {
  const mission = missionOf(product)
  const number = mission.rule && missionNumberOf(band, mission.aliases(product))
  const rule = mission.rule?.({ number, stated: band, href: band.ref.href, header }, product) ?? {}

  function candidates<Field extends keyof Values>(field: Field) {
    const levels: [ValueSource, Values | undefined][] = [
      ['settings', band.override],
      ['mission', rule.corrections],
      [band.sources?.[field] ?? 'band', band],
      ['mission', rule],
      ['file', header],
    ]
    return levels.flatMap(([source, values]) => {
      const value = values?.[field]
      return value == null ? [] : { value: value as NonNullable<Values[Field]>, source }
    })
  }
  const nodata = candidates('nodata').flatMap(({ value, source }) => {
    // A value that the band's type cannot hold was meant for other bands.
    const held = value === 'none' ? Number.NaN : nodataAs(header.dataType, parseNodata(value))
    return held === undefined ? [] : { value: held, source }
  })
  const [scale] = candidates('scale')
  // Beside a scale, the unit DN describes the stored numbers and not the physical ones.
  const units = candidates('unit').filter(
    ({ value, source }) =>
      (scale?.value ?? 1) === 1 || source === 'settings' || source === 'mission' || !/^dn$/i.test(value),
  )
  return {
    scale,
    offset: candidates('offset')[0],
    nodata: nodata[0],
    unit: units.find(({ value }) => parseUnit(value)) ?? units[0],
    rule,
  }
}

/** For `explain`. A value that no source states is null. */
export function explainValues({ scale, offset, nodata, unit }: BandValues) {
  const unknown = { value: null, source: null }
  const asJson = (value: number) =>
    Number.isFinite(value) ? value : String(value).toLowerCase().replace('infinity', 'inf')
  return {
    scale: scale ?? unknown,
    offset: offset ?? unknown,
    nodata: nodata ? { ...nodata, value: asJson(nodata.value) } : unknown,
    unit: unit ?? unknown,
  }
}
