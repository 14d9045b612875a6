// Which pictures an item's bands lend themselves to, and the evalscripts that draw them.
import { ItemBands } from '../../engine/render/bands.js'
import type { Item } from '../../engine/render/item.js'

const MAX_SINGLE_BANDS = 12

export interface Look {
  id: string
  title: string
  kind: 'composite' | 'ndvi' | 'single'
  bands: string[]
  /** Whether all of its bands measure light. */
  optical: boolean
}

/** Where most of a look's values lie. */
export interface Spread {
  low: number
  high: number
  /** Whether all of them are whole numbers from 0 to 255. */
  bytes: boolean
}

export function looksOf(item: Item): Look[] {
  const offer = new ItemBands(item)
  const [red, green, blue] = ['red', 'green', 'blue'].map((name) => offer.find(name))
  const nir = offer.find('nir') ?? offer.find('nir08')
  const look = (id: string, title: string, kind: Look['kind'], bands: (typeof red)[]): Look[] => {
    if (!bands.every((band) => band !== undefined)) return []
    return [
      { id, title, kind, bands: bands.map(({ name }) => name), optical: bands.every((one) => one.optical) },
    ]
  }
  const named = [
    ...look('TRUE_COLOR', 'True colour', 'composite', [red, green, blue]),
    ...look('FALSE_COLOR', 'False colour', 'composite', [nir, red, green]),
    ...look('NDVI', 'NDVI', 'ndvi', [nir, red]),
  ]
  if (red && green && blue) return named

  const { all } = offer
  const third = all.find(({ index }) => index === 2)
  const firstThree = third ? all.filter(({ asset }) => asset === third.asset).slice(0, 3) : []
  const unique = [...new Map(all.map((band) => [band.name, band])).values()]
  return [
    ...named,
    ...(firstThree.length === 3 ? look('RGB', 'First three bands', 'composite', firstThree) : []),
    ...unique.slice(0, MAX_SINGLE_BANDS).flatMap((band) => {
      // Commas separate the layers of a WMS request.
      return look(`BAND_${band.name.replaceAll(/[,/]/g, '_')}`, band.name, 'single', [band])
    }),
  ]
}

/** Band names come from catalogs, so they enter a script only as identifiers or as strings. */
export const sampleOf = (band: string): string =>
  /^[A-Za-z_]\w*$/.test(band) ? `sample.${band}` : `sample[${JSON.stringify(band)}]`

const inputOf = (bands: string[]) => [...bands, 'dataMask'].map((band) => JSON.stringify(band)).join(', ')

/** A script that gives the bands as they are, and then dataMask. */
export const valuesScript = (bands: string[]): string => `
function setup() {
  return { input: [${inputOf(bands)}], output: { bands: ${bands.length + 1}, sampleType: 'FLOAT32' } }
}
function evaluatePixel(sample) {
  return [${[...bands, 'dataMask'].map(sampleOf).join(', ')}]
}`

const pictureScript = ({ bands }: Look, helper: string, body: string) => `//VERSION=3
function setup() {
  return {
    input: [${inputOf(bands)}],
    output: { bands: 4 },
  }
}

${helper}

function evaluatePixel(sample) {
${body}
}
`

function rampScript(look: Look, value: string, stops: [number, string][]): string {
  const lines = stops.map(([at, colour]) => `  [${at}, 0x${colour}],`)
  return pictureScript(
    look,
    `const ramp = new ColorRampVisualizer([\n${lines.join('\n')}\n])`,
    `  const value = ${value}\n  const [r, g, b] = ramp.process(value)\n  return [r, g, b, sample.dataMask]`,
  )
}

export const ndviScript = (look: Look): string =>
  rampScript(look, `index(${look.bands.map(sampleOf).join(', ')})`, [
    [-0.2, '2b5d8c'],
    [0.1, 'd9c7a0'],
    [0.5, 'a8c256'],
    [0.9, '0b4d1c'],
  ])

/** Enough digits to tell the ends of a narrow spread apart, and no more. */
function rounded(value: number, { low, high }: Spread): number {
  const digits = 3 - Math.floor(Math.log10(high - low))
  return Number(value.toFixed(Math.min(Math.max(digits, 0), 100)))
}

function toneOf({ optical }: Look, spread: Spread): string {
  const { low, high, bytes } = spread
  if (bytes && high > 100) return 'const tone = (value) => value / 255'
  if (optical && !bytes && high <= 1.5) {
    return '// Takes off haze, and lifts dark land.\nconst tone = (reflectance) =>\n  Math.max(3.2 * reflectance - 0.03, 0) ** 0.65'
  }
  const [from, span] = [rounded(low, spread), rounded(high - low, spread)]
  return `const tone = (value) => (value ${from < 0 ? '+' : '-'} ${Math.abs(from)}) / ${span}`
}

const VIRIDIS = ['440154', '3b528b', '21918c', '5ec962', 'fde725']

export function stretchedScript(look: Look, spread: Spread): string {
  if (look.kind === 'composite') {
    const values = [...look.bands.map((band) => `tone(${sampleOf(band)})`), 'sample.dataMask']
    const lines = values.map((value) => `    ${value},\n`).join('')
    return pictureScript(look, toneOf(look, spread), `  return [\n${lines}  ]`)
  }
  const step = (spread.high - spread.low) / (VIRIDIS.length - 1)
  const stops = VIRIDIS.map((colour, i): [number, string] => [rounded(spread.low + i * step, spread), colour])
  return rampScript(look, look.bands.map(sampleOf).join(), stops)
}
