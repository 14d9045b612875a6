// The styles that suit an item's bands, and their evalscripts.

import type { Item } from '../../../engine/image/item.js'
import { type ItemBand, ItemBands } from '../../../engine/image/item-bands.js'
import { hasOnlyAmplitudes } from '../../../engine/products/sentinel1.js'

const MAX_SINGLE_BANDS = 12

export interface Style {
  id: string
  title: string
  kind: 'composite' | 'ndvi' | 'single'
  bands: string[]
  /** Whether all of its bands measure light. */
  optical: boolean
  /** Whether it shows stored values, because the default units cannot be read. */
  stored?: boolean
}

/** The range that contains most of a style's values. */
export interface StretchRange {
  low: number
  high: number
  /** Whether all of them are whole numbers from 0 to 255. */
  bytes: boolean
}

function style(id: string, title: string, kind: Style['kind'], bands: (ItemBand | undefined)[]): Style[] {
  if (!bands.every((band) => band !== undefined)) return []
  return [
    { id, title, kind, bands: bands.map(({ name }) => name), optical: bands.every((one) => one.optical) },
  ]
}

const withUnits = (item: Item, styles: Style[]): Style[] =>
  hasOnlyAmplitudes(item) ? styles.map((one) => ({ ...one, stored: true })) : styles

function firstThreeStyle({ all }: ItemBands): Style[] {
  const third = all.find(({ index }) => index === 2)
  const firstThree = third ? all.filter(({ asset }) => asset === third.asset).slice(0, 3) : []
  return firstThree.length === 3 ? style('RGB', 'First three bands', 'composite', firstThree) : []
}

export function stylesOf(item: Item): Style[] {
  const itemBands = new ItemBands(item)
  // The owner may have given a band's own name to another band.
  const find = (name: string) => {
    const band = itemBands.find(name)
    return band?.namedBy === 'settings' ? { ...band, name } : band
  }
  const [red, green, blue] = ['red', 'green', 'blue'].map(find)
  const nir = find('nir') ?? find('nir08')
  const named = [
    ...style('TRUE_COLOR', 'True colour', 'composite', [red, green, blue]),
    ...style('FALSE_COLOR', 'False colour', 'composite', [nir, red, green]),
    ...style('NDVI', 'NDVI', 'ndvi', [nir, red]),
  ]
  if (red && green && blue) return named

  const unique = [...new Map(itemBands.all.map((band) => [band.name, band])).values()]
  return withUnits(item, [
    ...named,
    ...firstThreeStyle(itemBands),
    ...unique.slice(0, MAX_SINGLE_BANDS).flatMap((band) => {
      // Commas separate the layers of a WMS request.
      return style(`BAND_${band.name.replaceAll(/[,/]/g, '_')}`, band.name, 'single', [band])
    }),
  ])
}

/** `RGB` and `BAND_<name>` work where they are not listed, so a URL still works after the bands get better names. */
export function unlistedStyles(item: Item, id: string): Style[] {
  const itemBands = new ItemBands(item)
  if (id === 'RGB') return firstThreeStyle(itemBands)
  const name = /^BAND_(.+)$/.exec(id)?.[1]
  return name ? withUnits(item, style(id, name, 'single', [itemBands.find(name)])) : []
}

/** Band names come from catalogs, so they enter a script only as identifiers or as strings. */
const sampleOf = (band: string): string =>
  /^[A-Za-z_]\w*$/.test(band) ? `sample.${band}` : `sample[${JSON.stringify(band)}]`

function inputOf(bands: string[], stored: boolean | undefined): string {
  const names = [...bands, 'dataMask'].map((band) => JSON.stringify(band)).join(', ')
  return stored ? `{ bands: [${names}], units: 'DN' }` : names
}

/** A script that returns the bands unchanged, and then dataMask. */
export const valuesScript = (bands: string[], stored?: boolean): string => `
function setup() {
  return { input: [${inputOf(bands, stored)}], output: { bands: ${bands.length + 1}, sampleType: 'FLOAT32' } }
}
function evaluatePixel(sample) {
  return [${[...bands, 'dataMask'].map(sampleOf).join(', ')}]
}`

const imageScript = ({ bands, stored }: Style, helper: string, body: string) => `//VERSION=3
function setup() {
  return {
    input: [${inputOf(bands, stored)}],
    output: { bands: 4 },
  }
}

${helper}

function evaluatePixel(sample) {
${body}
}
`

function rampScript(style: Style, value: string, stops: [number, string][]): string {
  const lines = stops.map(([at, colour]) => `  [${at}, 0x${colour}],`)
  return imageScript(
    style,
    `const ramp = new ColorRampVisualizer([\n${lines.join('\n')}\n])`,
    `  const value = ${value}\n  const [r, g, b] = ramp.process(value)\n  return [r, g, b, sample.dataMask]`,
  )
}

export const ndviScript = (style: Style): string =>
  rampScript(style, `index(${style.bands.map(sampleOf).join(', ')})`, [
    [-0.2, '2b5d8c'],
    [0.1, 'd9c7a0'],
    [0.5, 'a8c256'],
    [0.9, '0b4d1c'],
  ])

/** Just enough digits to distinguish the ends of a narrow range. */
function rounded(value: number, { low, high }: StretchRange): number {
  const digits = 3 - Math.floor(Math.log10(high - low))
  return Number(value.toFixed(Math.min(Math.max(digits, 0), 100)))
}

function stretchFunction({ optical }: Style, range: StretchRange): string {
  const { low, high, bytes } = range
  if (bytes && high > 100) return 'const tone = (value) => value / 255'
  if (optical && !bytes && high <= 1.5) {
    return '// Removes haze and brightens dark land.\nconst tone = (reflectance) =>\n  Math.max(3.2 * reflectance - 0.03, 0) ** 0.65'
  }
  const [from, span] = [rounded(low, range), rounded(high - low, range)]
  return `const tone = (value) => (value ${from < 0 ? '+' : '-'} ${Math.abs(from)}) / ${span}`
}

const VIRIDIS = ['440154', '3b528b', '21918c', '5ec962', 'fde725']

export function stretchedScript(style: Style, range: StretchRange): string {
  if (style.kind === 'composite') {
    const values = [...style.bands.map((band) => `tone(${sampleOf(band)})`), 'sample.dataMask']
    const lines = values.map((value) => `    ${value},\n`).join('')
    return imageScript(style, stretchFunction(style, range), `  return [\n${lines}  ]`)
  }
  const step = (range.high - range.low) / (VIRIDIS.length - 1)
  const stops = VIRIDIS.map((colour, i): [number, string] => [rounded(range.low + i * step, range), colour])
  return rampScript(style, style.bands.map(sampleOf).join(), stops)
}
