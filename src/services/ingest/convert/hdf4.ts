// Converts HDF4: one scene, with a COG for each field of each grid.
import pMap from 'p-map'
import type { DataType } from '../../../engine/raster/samples.js'
import { GdalFailure } from '../../../platform/gdal/index.js'
import type { ConvertedBand, ImageLayout } from '../../catalog/index.js'
import { toBandName, uniqueNames } from '../names.js'
import type { Converted } from './formats.js'
import { checkSelfContained } from './hdf4-elements.js'
import { describeLayer, describeScene, productOf, type Tags } from './hdf4-metadata.js'
import { nothingUsable, overLimit } from './unconvertible.js'
import { AS_COG, crsOptions, type DatasetInfo, isPlaced, SOURCE, type Workspace } from './workspace.js'

const MAX_FIELDS = 2000
const MAX_FIELD_BANDS = 1024
const PARALLEL_FIELDS = 2
const DATA_TYPES = /^(u?int(8|16|32)|float(32|64))$/
const SUBDATASET = new RegExp(
  `^HDF4_(?:EOS:EOS_GRID:"${SOURCE}":"?[^:]*"?:"?(.*?)"?|SDS:\\w+:"${SOURCE}":\\d+)$`,
)

interface Field {
  /** What GDAL opens. */
  dataset: string
  /** Such as "[2400x2400] NDVI Grid_500m (16-bit integer)". */
  description: string
  name: string
  /** Of its band and its file. */
  key: string
}

export async function convertHdf4(work: Workspace, fileName: string): Promise<Converted> {
  await work.readSource(checkSelfContained)
  const root = await work.info('HDF4', SOURCE)
  const tags: Tags = root.metadata?.[''] ?? {}
  const product = productOf(tags, fileName)
  const { fields, unused } = fieldsOf(root)
  if (fields.length > MAX_FIELDS) throw overLimit(`${MAX_FIELDS} fields`)

  async function convert(field: Field, index: number) {
    const file = `${index + 1}.tif`
    try {
      return { file, layout: await convertField(work, field, file, product) }
    } catch (error) {
      if (!(error instanceof GdalFailure)) throw error
      return `The field "${field.name}" was left out: ${error.message}.`
    }
  }
  const results = await pMap(fields, convert, { concurrency: PARALLEL_FIELDS })
  const images = results.filter((result) => typeof result !== 'string')
  unused.push(...results.filter((result) => typeof result === 'string'))
  if (images.length === 0)
    throw nothingUsable(unused, 'Use a gridded product, or put it on a grid with gdalwarp -of COG.')

  const layouts = images.map(({ layout }) => layout)
  const taken = new Set(layouts.flatMap(({ bands }) => bands.map(({ name }) => name)))
  for (const band of layouts.flatMap(({ bands }) => bands)) {
    const free = band.aliases?.filter((alias) => taken.size < taken.add(alias).size)
    band.aliases = free?.length ? free : undefined
  }
  const scene = {
    ...describeScene(tags, fileName),
    images: images.map(({ file }, layout) => ({ file, layout })),
  }
  return { family: product?.toLowerCase(), layouts, scenes: [scene], unused }
}

function fieldsOf({ metadata, bands }: DatasetInfo): { fields: Field[]; unused: string[] } {
  const listed = metadata?.SUBDATASETS ?? {}
  const unique = uniqueNames()
  const [fields, unused]: [Field[], string[]] = [[], []]
  for (let i = 1; listed[`SUBDATASET_${i}_NAME`]; i++) {
    const [dataset = '', description = ''] = ['NAME', 'DESC'].map((part) => listed[`SUBDATASET_${i}_${part}`])
    const match = SUBDATASET.exec(dataset)
    const name = match?.[1] ?? /^\[.*?\] (.*) \(/.exec(description)?.[1] ?? `field${i}`
    if (match)
      fields.push({ dataset, description, name, key: unique(toBandName(describeLayer(name, {}).name)) })
    else
      unused.push(
        `The field "${name}" was left out: it is ${/SWATH/.test(dataset) ? 'a swath' : 'not a grid'}.`,
      )
  }
  // GDAL opens a file's only field in place of the file, and does not give its name.
  if (bands.length > 0) {
    const name = metadata?.['']?.long_name ?? 'data'
    fields.push({ dataset: SOURCE, description: '', name, key: toBandName(describeLayer(name, {}).name) })
  }
  return { fields, unused }
}

async function convertField(
  work: Workspace,
  field: Field,
  file: string,
  product?: string,
): Promise<ImageLayout> {
  const driver = field.dataset === SOURCE ? 'HDF4' : 'HDF4Image'
  const info = await work.info(driver, field.dataset)
  const [first] = info.bands
  if (!first || !isPlaced(info)) throw new GdalFailure('it has no map projection')
  if (info.bands.length > MAX_FIELD_BANDS) throw new GdalFailure(`it has more than ${MAX_FIELD_BANDS} bands`)
  const stored = first.type.toLowerCase().replace('byte', 'uint8')
  if (!DATA_TYPES.test(stored)) throw new GdalFailure(`its type is ${first.type}`)
  work.reserve(info, info.bands.length)

  const tags: Tags = info.metadata?.[''] ?? {}
  const layer = describeLayer(field.name, tags, product)
  const fill = Number(tags._FillValue ?? first.noDataValue)
  // GDAL before 3.7 reads signed bytes as unsigned.
  const isMisread = stored === 'uint8' && field.description.endsWith('(8-bit integer)')
  const nodata = Number.isFinite(fill) ? fill - (isMisread && fill > 127 ? 256 : 0) : undefined
  const table = isMisread
    ? '0:0,127:127,128:-128,255:-1'
    : layer.scale && stored.includes('int') && validRangeTable(tags, nodata)
  // The scale is stated for other programs, which would misread the original's attributes.
  const options = [
    ...[
      '-a_nodata',
      `${nodata ?? 'none'}`,
      '-a_scale',
      `${layer.scale ?? 1}`,
      '-a_offset',
      `${layer.offset ?? 0}`,
    ],
    ...crsOptions(info),
    ...AS_COG,
  ]
  const [draft, lookup] = [`${file}.draft.tif`, `${file}.vrt`]
  try {
    if (table) {
      await work.translate(driver, field.dataset, draft, ['-of', 'GTiff'])
      await work.write(lookup, [lookupVrt(draft, info, isMisread ? 'Int16' : first.type, table)])
      await work.translate('VRT', lookup, file, ['-a_srs', info.coordinateSystem?.wkt ?? '', ...options])
    } else await work.translate(driver, field.dataset, file, options)
    await work.keep(file)
  } finally {
    await work.remove(draft, lookup, file)
  }

  const common = { ...layer, nodata, dataType: (isMisread ? 'int16' : stored) as DataType }
  const bands = info.bands.map((_, i): ConvertedBand => {
    if (info.bands.length === 1) return { ...common, name: field.key }
    return { ...common, name: `${field.key}_${i + 1}`, aliases: undefined, commonName: undefined }
  })
  return { grid: await work.gridOf(file, info), bands }
}

/** Outside its valid range, a scaled field has codes such as "water", which must not be scaled as measurements. */
function validRangeTable(tags: Tags, fill: number | undefined): string | undefined {
  const [low = Number.NaN, high = Number.NaN] = tags.valid_range?.split(',').map(Number) ?? []
  if (fill === undefined || !Number.isInteger(low) || !Number.isInteger(high) || low >= high) return undefined
  return `${low - 1}:${fill},${low}:${low},${high}:${high},${high + 1}:${fill}`
}

/** Maps the values of a GeoTIFF through a table. It holds only numbers and our own names, and no text of the user's. */
function lookupVrt(source: string, { size, geoTransform, bands }: DatasetInfo, type: string, table: string) {
  const bandOf = (number: number) => `<VRTRasterBand dataType="${type}" band="${number}"><ComplexSource>
    <SourceFilename relativeToVRT="1">${source}</SourceFilename><SourceBand>${number}</SourceBand><LUT>${table}</LUT>
    </ComplexSource></VRTRasterBand>`
  return `<VRTDataset rasterXSize="${Number(size[0])}" rasterYSize="${Number(size[1])}">
    <GeoTransform>${geoTransform?.map(Number)}</GeoTransform>${bands.map((_, i) => bandOf(i + 1)).join('')}</VRTDataset>`
}
