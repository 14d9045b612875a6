// Names GRIB fields by their parameter and level, as `TMP_850` or `t2m`.
import type { ConvertedBand } from '../../catalog/index.js'
import { toBandName, uniqueNames } from '../names.js'
import { ECMWF, type GribMessage } from './grib-messages.js'
import type { BandInfo } from './workspace.js'

export interface FieldDescription {
  /** Does not depend on what else is in the file, so that it is the same in all files of a series. */
  name: string
  /** Its names without the level. */
  parameter: string[]
  /** As GDAL gives them, such as `TMP 2-HTGL`. */
  others: string[]
  member: number | undefined
  /** In milliseconds. */
  validTime: number
  referenceTime: number
  band: Omit<ConvertedBand, 'name'>
}

/** Positions in the values of product templates, by template number. */
const MEMBER_AT: Record<string, number> = { 1: 16, 11: 16 }
const STATISTIC_AT: Record<string, number> = { 8: 23, 11: 26 }
/** Code table 4.10. Accumulations have parameters of their own. */
const STATISTICS: Record<string, string> = { 0: 'avg', 2: 'max', 3: 'min' }
/** ECMWF's present names, where GDAL has none or one from before ERA5. */
const ECMWF_NAMES = new Map(
  Object.entries({
    ...{ sstk: 'sst', twc: 'tcw', pwc: 'tcwv', si: 'tisr', st: 'stl1', dst: 'stl2', cdst: 'stl3' },
    ...{ var49_128: 'fg10', var60_128: 'pv', var66_128: 'lai_lv', var67_128: 'lai_hv', var75_128: 'crwc' },
    ...{ var76_128: 'cswc', var78_128: 'tclw', var79_128: 'tciw', var213_128: 'vimd' },
    ...{ var246_228: 'u100', var247_228: 'v100' },
  }),
)

function levelOf(description: string, shortName: string, parameter: string): string | undefined {
  const type = shortName.slice(shortName.lastIndexOf('-') + 1).replace(/\W/g, '')
  const [, value = shortName.replace(/-?[^-]*$/, ''), unit] = /^([-\d.e+]+)\[(.*?)\]/.exec(description) ?? []
  const isOne = Number.isFinite(Number(value))
  if (type === 'ISBL' && isOne) return String(Number(value) / (unit === 'Pa' ? 100 : 1))
  if (type === 'HTGL' && isOne) return `${value}m`
  if (Number(value) !== 0) return `${value}_${type}`
  return type === 'SFC' || parameter.includes(type) ? undefined : type
}

export function describeField(info: BandInfo, message: GribMessage): FieldDescription {
  const tags = info.metadata?.[''] ?? {}
  const { GRIB_ELEMENT: element = 'unknown', GRIB_SHORT_NAME: shortName = '', GRIB_PDS_PDTN = '' } = tags
  const values = tags.GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES?.split(' ') ?? []
  const [, number, table] = /^var(\d+) of table (\d+)/.exec(element) ?? []
  const isEcmwf = message.edition === 1 && message.centre === ECMWF
  let parameter = element
  if (number) parameter = `var${number}_${table}`
  else if (element === 'unknown')
    parameter = `var${Number.parseInt(tags.GRIB_DISCIPLINE ?? '', 10)}_${values[0]}_${values[1]}`
  // As in ECMWF's NetCDF files: 2T is t2m, and 10U is u10.
  else if (isEcmwf)
    parameter = element
      .toLowerCase()
      .replace(/^2([td])$/, '$12m')
      .replace(/^(\d+)(\D+)$/, '$2$1')
  if (isEcmwf) parameter = ECMWF_NAMES.get(parameter) ?? parameter

  const level = levelOf(info.description ?? '', shortName, element)
  const statistic = STATISTICS[values[STATISTIC_AT[GRIB_PDS_PDTN] ?? -1] ?? '']
  const nameWith = (first: string) => toBandName([first, level, statistic].filter(Boolean).join('_'))
  const member = values[MEMBER_AT[GRIB_PDS_PDTN] ?? -1]
  const unit = tags.GRIB_UNIT?.replace(/^\[|\]$/g, '')
  const comment = tags.GRIB_COMMENT?.replace(/\s*\[[^[]*$/, '')
  // GDAL adds the hours of an accumulation, as in APCP06, so the name changes from one step to the next.
  const withoutHours = GRIB_PDS_PDTN in STATISTIC_AT ? parameter.replace(/(?<=[A-Z])\d{2,3}$/, '') : parameter
  return {
    name: nameWith(parameter),
    parameter: [parameter, withoutHours, ...(isEcmwf && !number ? [element, element.toLowerCase()] : [])],
    others: [`${element} ${shortName}`, ...(isEcmwf && /^[A-Z]/.test(element) ? [nameWith(element)] : [])],
    member: member === undefined ? message.member : Number(member),
    validTime: Number.parseInt(tags.GRIB_VALID_TIME ?? '', 10) * 1000,
    referenceTime: Number.parseInt(tags.GRIB_REF_TIME ?? '', 10) * 1000,
    band: {
      description: [comment, info.description].filter(Boolean).join(', '),
      dataType: 'float32',
      nodata: typeof info.noDataValue === 'string' ? info.noDataValue.toLowerCase() : info.noDataValue,
      unit: unit === '-' ? undefined : unit,
    },
  }
}

/** The bands of one scene. A parameter's name alone is an alias only if it is at one level. */
export function nameFields(fields: readonly FieldDescription[]): ConvertedBand[] {
  const unique = uniqueNames()
  const names = fields.map(({ name }) => unique(name))
  const holders = new Map<string, Set<string>>()
  for (const { name, parameter } of fields)
    for (const alias of parameter) holders.set(alias, (holders.get(alias) ?? new Set()).add(name))
  const taken = new Set(names)
  return fields.map(({ band, parameter, others }, i) => {
    const wanted = [...parameter.filter((alias) => holders.get(alias)?.size === 1), ...others]
    const aliases = wanted.filter((alias) => taken.size < taken.add(alias).size)
    return { ...band, name: names[i] as string, aliases: aliases.length > 0 ? aliases : undefined }
  })
}
