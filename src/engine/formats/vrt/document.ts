// Parses a VRT. Whatever would change the pixels and is not implemented is rejected by name.

import { unreadable } from '../../../errors.js'
import type { RasterBand } from '../../raster/raster.js'
import { dataTypeOf, nodataAs, type SampleType } from '../../raster/stored-type.js'
import { unsupported } from '../errors.js'
import {
  bandFields,
  colourNameOf,
  damaged,
  georeferenceFields,
  metadataItems,
  nodataField,
  numberField,
  parseNumber,
  quoted,
} from '../gdal-fields.js'
import { childOf, childrenOf, type Element, fieldOf, isNamed, parseXml } from '../xml.js'

const MAX_SIDE = 2 ** 24
const MAX_BANDS = 1000
const MAX_LOOKUP_ENTRIES = 65_536
const RESAMPLINGS = ['bilinear', 'cubic', 'cubicspline', 'lanczos', 'average', 'mode'] as const

export type SourceResampling = 'nearest' | 'centreAverage' | (typeof RESAMPLINGS)[number]

/** In pixels, which may be fractions. */
export interface Span {
  start: number
  length: number
}

export type Rectangle = [x: Span, y: Span]

export type Scaling =
  | { ratio: number; offset: number }
  | { exponent: number; from: [min: number, max: number]; to: [min: number, max: number]; clip: boolean }

export interface VrtSource {
  /** As the document gives it. */
  fileName: string
  /** From 0. */
  band: number
  /** Whether the band's mask is read in place of its values. */
  isMask: boolean
  /** Absent if the whole source is copied to the VRT's corner. */
  windows: { from: Rectangle; to: Rectangle } | undefined
  resampling: SourceResampling
  /** This value, or with `usesMask` a masked pixel, leaves what earlier sources gave. */
  nodata?: number | undefined
  usesMask?: boolean
  scaling?: Scaling | undefined
  /** Rising inputs and their outputs. It is applied after `scaling`. */
  lookup?: [input: number, output: number][] | undefined
}

export interface VrtBand {
  described: RasterBand
  sampleType: SampleType
  /** The value where there is no source. */
  fill: number
  /** Later ones cover earlier ones. */
  sources: VrtSource[]
}

export async function parseVrt(href: string, text: string) {
  const root = await parseXml(text)
  if (!root) throw damaged(href, 'it is not well-formed XML')
  if (isNamed(root, 'OGRVRTDataSource')) throw unreadable(`${href} holds vector layers, not an image.`)
  if (!isNamed(root, 'VRTDataset')) throw damaged(href, 'its root element is not VRTDataset')
  checkSubclass(href, root, 'VRTDataset')
  if (childOf(root, 'Group')) throw unsupported(href, 'multidimensional arrays (Group)')

  const [width = 0, height = 0] = ['rasterXSize', 'rasterYSize'].map((name) => numberField(href, root, name))
  if (![width, height].every((side) => Number.isInteger(side) && side > 0 && side <= MAX_SIDE))
    throw unreadable(`${href} claims ${width} × ${height} pixels; a side may have 1 to ${MAX_SIDE}.`)
  const elements = childrenOf(root, 'VRTRasterBand')
  if (elements.length === 0 || elements.length > MAX_BANDS)
    throw unreadable(`${href} has ${elements.length} bands; it may have 1 to ${MAX_BANDS}.`)
  const mask = childOf(childOf(root, 'MaskBand'), 'VRTRasterBand')
  return {
    size: { width, height },
    georeference: georeferenceFields(href, root),
    tags: metadataItems(root),
    bands: elements.map((element) => parseBand(href, element)),
    mask: mask && parseBand(href, mask),
  }
}

function checkSubclass(href: string, element: Element, plain: string): void {
  const subclass = fieldOf(element, 'subClass') || plain
  const pixelFunction = fieldOf(element, 'PixelFunctionType')
  if (subclass.toLowerCase() === plain.toLowerCase()) return
  const named = `the subclass ${quoted(subclass)}`
  throw unsupported(href, pixelFunction ? `the pixel function ${quoted(pixelFunction)}` : named)
}

function sampleTypeOf(href: string, band: Element): SampleType {
  const name = fieldOf(band, 'dataType') ?? 'Byte'
  const isSigned = metadataItems(band, 'IMAGE_STRUCTURE').get('PIXELTYPE') === 'SIGNEDBYTE'
  if (/^byte$/i.test(name)) return { kind: isSigned ? 'int' : 'uint', bits: 8 }
  const [, kind, bits] = /^(uint|int|float(?!8))(8|16|32|64)$/.exec(name.toLowerCase()) ?? []
  if (!kind) throw unsupported(href, `the data type ${quoted(name)}`)
  return { kind: kind as SampleType['kind'], bits: Number(bits) }
}

function parseBand(href: string, band: Element): VrtBand {
  checkSubclass(href, band, 'VRTSourcedRasterBand')
  if (childOf(band, 'MaskBand')) throw unsupported(href, 'a MaskBand for a single band')
  const sampleType = sampleTypeOf(href, band)
  const dataType = dataTypeOf(sampleType)!
  const stated = bandFields(href, band)
  const nodata = nodataAs(dataType, stated.nodata)
  return {
    described: {
      ...(stated.colour && { description: colourNameOf(band) }),
      ...stated,
      dataType,
      nodata: flagOf(band, 'HideNoDataValue') ? undefined : nodata,
    },
    sampleType,
    fill: nodata ?? 0,
    sources: childrenOf(band)
      .filter(({ nodeName }) => /source$/i.test(nodeName))
      .map((source) => parseSource(href, source)),
  }
}

const flagOf = (element: Element, name: string, otherwise = 'no'): boolean =>
  !/^(0|no|false|off)$/i.test(fieldOf(element, name) ?? otherwise)

function parseSource(href: string, source: Element): VrtSource {
  const isComplex = isNamed(source, 'ComplexSource')
  const isAveraged = isNamed(source, 'AveragedSource')
  if (!isComplex && !isAveraged && !isNamed(source, 'SimpleSource'))
    throw unsupported(href, `a ${quoted(source.nodeName)}`)
  const [option] = childrenOf(childOf(source, 'OpenOptions'))
  if (option) throw unsupported(href, `the open option ${quoted(fieldOf(option, 'key') ?? '')}`)
  if (childOf(source, 'VRTDataset')) throw unsupported(href, 'a VRTDataset inside a source')
  const fileName = fieldOf(source, 'SourceFilename')
  if (!fileName) throw damaged(href, 'a source has no SourceFilename')
  const bandText = fieldOf(source, 'SourceBand') ?? '1'
  const [matched, mask, number = '1'] = /^(mask,?)?([1-9]\d{0,4})?$/i.exec(bandText) ?? []
  if (!matched) throw damaged(href, `a source has the SourceBand ${quoted(bandText)}`)
  const [from, to] = ['SrcRect', 'DstRect'].map((name) => parseRectangle(href, childOf(source, name)))
  if (!from !== !to) throw damaged(href, 'a source has only one of SrcRect and DstRect')
  const resampling = isAveraged ? 'average' : parseResampling(href, fieldOf(source, 'resampling'))
  return {
    fileName,
    band: Number(number) - 1,
    isMask: Boolean(mask),
    windows: from && to && { from, to },
    // GDAL reads a SimpleSource that averages as an AveragedSource.
    resampling: resampling === 'average' && !isComplex ? 'centreAverage' : resampling,
    ...(isComplex && parseComplexFields(href, source)),
  }
}

function parseRectangle(href: string, element: Element | undefined): Rectangle | undefined {
  if (!element) return undefined
  return ['x', 'y'].map((axis) => {
    const [start = Number.NaN, length = 0] = ['Off', 'Size'].map((end) =>
      numberField(href, element, axis + end),
    )
    if (!(Math.abs(start) < 2 ** 31 && length > 1e-6 && length < 2 ** 31))
      throw damaged(href, `a ${element.nodeName} has no valid ${axis}Off and ${axis}Size`)
    return { start, length }
  }) as Rectangle
}

function parseResampling(href: string, name: string | undefined): SourceResampling {
  if (!name || /^near/i.test(name)) return 'nearest'
  const known = RESAMPLINGS.find((one) => one === name.toLowerCase())
  if (!known) throw unsupported(href, `the resampling ${quoted(name)}`)
  return known
}

function parseComplexFields(href: string, source: Element): Partial<VrtSource> {
  if (numberField(href, source, 'ColorTableComponent')) throw unsupported(href, 'a ColorTableComponent')
  const nodata = nodataField(href, source, 'NODATA')
  return {
    nodata,
    usesMask: nodata === undefined && flagOf(source, 'UseMaskBand'),
    scaling: parseScaling(href, source),
    lookup: parseLookup(href, fieldOf(source, 'LUT')),
  }
}

function parseScaling(href: string, source: Element): Scaling | undefined {
  const number = (name: string) => numberField(href, source, name)
  const [ratio, offset, exponent] = ['ScaleRatio', 'ScaleOffset', 'Exponent'].map(number)
  if ((ratio ?? offset) !== undefined) return { ratio: ratio ?? 1, offset: offset ?? 0 }
  if (exponent === undefined) return undefined
  const [from, to] = ['Src', 'Dst'].map((side) =>
    [`${side}Min`, `${side}Max`].map((name) => {
      const value = number(name)
      if (value === undefined) throw unsupported(href, `an Exponent without ${name}`)
      return value
    }),
  ) as [[number, number], [number, number]]
  return { exponent, from, to, clip: flagOf(source, 'Clip', 'yes') }
}

function parseLookup(href: string, text: string | undefined): VrtSource['lookup'] {
  const entries = text?.split(',', MAX_LOOKUP_ENTRIES + 1).map((entry): [number, number] => {
    const [input = '', output = ''] = entry.split(':')
    return [parseNumber(href, 'LUT', input), parseNumber(href, 'LUT', output)]
  })
  if (entries && entries.length > MAX_LOOKUP_ENTRIES)
    throw unsupported(href, `a LUT of more than ${MAX_LOOKUP_ENTRIES} entries`)
  if (entries?.some(([input], i) => i > 0 && input < entries[i - 1]![0]))
    throw damaged(href, 'the inputs of a LUT do not rise')
  return entries
}
