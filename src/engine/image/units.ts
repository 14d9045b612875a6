// The units that a script can ask for, their spellings in catalogs and files, and the conversions between them.

/** A value in this unit is `value × factor + zero` in the quantity's base unit. */
export interface Unit {
  quantity: string
  factor: number
  zero?: number
  /** Two units of one quantity that have different kinds cannot be converted. */
  kind?: string
}

const of = (quantity: string, factor = 1, more?: Partial<Unit>): Unit => ({ quantity, factor, ...more })

/** Sentinel Hub's names. A band whose own unit is DN holds classes, flags or uncalibrated numbers. */
const NAMED = {
  DN: of('number'),
  REFLECTANCE: of('reflectance'),
  RADIANCE: of('radiance'),
  KELVIN: of('temperature'),
  BRIGHTNESS_TEMPERATURE: of('temperature', 1, { kind: 'brightness' }),
  SURFACE_TEMPERATURE: of('temperature', 1, { kind: 'surface' }),
  CM: of('length', 0.01),
  METERS: of('length'),
  KILOMETERS: of('length', 1000),
  PASCALS: of('pressure'),
  HECTOPASCALS: of('pressure', 100),
  FRACTION: of('share'),
  PERCENT: of('share', 0.01),
  DEGREES: of('angle'),
  INDEX: of('index'),
  KG_M2: of('mass per area'),
  LINEAR_POWER: of('power'),
  MOL_M2: of('amount per area'),
  OPTICAL_DEPTH: of('optical depth'),
  PPB: of('mixing ratio'),
} satisfies Record<string, Unit>

export type UnitName = keyof typeof NAMED
export const UNIT_NAMES = Object.keys(NAMED) as UnitName[]

/** Matched against the text in lower case, without spaces, underscores, dots, carets and asterisks. */
const SPELLINGS: [RegExp, Unit][] = [
  [/^bit(index|field)$/, NAMED.DN],
  [/^(surface|toa|boa)?reflectance$/, NAMED.REFLECTANCE],
  [/^watt\/steradian\/squaremeter\/micrometer$/, NAMED.RADIANCE],
  // Watts for each micrometre equal milliwatts for each nanometre.
  [/^(w(?=.*[uµμ]m)|mw(?=.*nm))([/()⋅·-]|m-?[2²]|sr|[uµμn]m|1)+$/, NAMED.RADIANCE],
  [/^(k|(deg(rees?)?)(k|kelvin)|kelvins?)$/, NAMED.KELVIN],
  [/^((deg(rees?)?|°)(c|celsius)|celsius|cel)$/, of('temperature', 1, { zero: 273.15 })],
  [/^(mm|millimet(er|re)s?)$/, of('length', 0.001)],
  [/^centimet(er|re)s?$/, NAMED.CM],
  [/^(m|met(er|re)s?)$/, NAMED.METERS],
  [/^(km|kilomet(er|re)s?)$/, NAMED.KILOMETERS],
  [/^(ft|foot|feet)$/, of('length', 0.3048)],
  [/^(ftus|us-ft|ussurveyfoot)$/, of('length', 1200 / 3937)],
  [/^(pa|pascal)$/, NAMED.PASCALS],
  [/^(hpa|hectopascal|mbar|millibars?)$/, NAMED.HECTOPASCALS],
  [/^kpa$/, of('pressure', 1000)],
  [/^(%|percentage)$/, NAMED.PERCENT],
  [/^(°|deg|degree)$/, NAMED.DEGREES],
  [/^rad(ians?)?$/, of('angle', 180 / Math.PI)],
  [/^kg(\/m[2²]|m-2)$/, NAMED.KG_M2],
  [/^mol(\/m[2²]|m-2)$/, NAMED.MOL_M2],
  [/^ppbv$/, NAMED.PPB],
  [/^ppmv?$/, of('mixing ratio', 1000)],
  [/^(db|decibels?)$/, of('power in decibels')],
]

/** Undefined for a unit that is not known here. Such a band cannot be checked. */
export function parseUnit(text: string | undefined): Unit | undefined {
  if (text === undefined || text.length > 100) return undefined
  const name = text.toUpperCase()
  if (Object.hasOwn(NAMED, name)) return NAMED[name as UnitName]
  const compact = text.toLowerCase().replace(/[\s_.^*]/g, '')
  return SPELLINGS.find(([pattern]) => pattern.test(compact))?.[1]
}

export interface GainOffset {
  gain: number
  offset: number
}

/** Undefined if the two measure different things. */
export function unitConversion(from: Unit, to: Unit): GainOffset | undefined {
  if (from.quantity !== to.quantity || (from.kind && to.kind && from.kind !== to.kind)) return undefined
  return { gain: from.factor / to.factor, offset: ((from.zero ?? 0) - (to.zero ?? 0)) / to.factor }
}
