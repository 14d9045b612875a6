// Writes the loop over a block's pixels for one script's bands and outputs. With every name and type spelled
// out, V8 inlines `evaluatePixel`, and the sample and the result usually never exist as objects.
import { type DataType, isFloat, rangeOf, SAMPLE_ARRAYS } from '../raster/samples.js'

export interface LoopInput {
  key: string
  /** Whether the script gets a list of samples. */
  list: boolean
  /** Whether there is always exactly one. */
  single: boolean
  dataMask: boolean
  bands: { name: string; dataType: DataType; converted: boolean }[]
}

export interface LoopOutput {
  id: string
  bands: number
  dataType: DataType
  /** Whether 0 to 1 is stretched over the range of the type. */
  stretched: boolean
  /** Whether a bare array from `evaluatePixel` is meant for this output. */
  implied: boolean
}

export interface LoopShape {
  inputs: LoopInput[]
  outputs: readonly LoopOutput[]
  fused: boolean
  /** Simple scripts may return grey for one pixel and colour, with or without alpha, for the next. */
  ragged: boolean
}

const MAX_UNROLLED = 8

const quote = JSON.stringify
const view = (dataType: DataType, offset: string, length: string) =>
  `new ${SAMPLE_ARRAYS[dataType].name}(memory, ${offset}, ${length})`

export function pixelLoop({ inputs, outputs, fused, ragged }: LoopShape): string {
  const samples = fused
    ? `{ ${inputs.map(({ key }, k) => `${quote(key)}: samples${k}`).join(', ')} }`
    : 'samples0'
  return `(function (session, memory, layout, from, to) {
    'use strict'
    const { scenes, inputMetadata, customData, outputMetadata, hooks: { evaluatePixel } } = session
    const { pixels, stride } = layout
    const nothing = []
    const missing = (id) => { throw new TypeError('evaluatePixel returned no values for the output "' + id + '"') }
    ${inputs.map(declareInput).join('\n')}
    ${outputs.map(({ dataType, bands }, k) => `const out${k} = ${view(dataType, `layout.outputs[${k}]`, `pixels * ${bands}`)}`).join('\n')}
    for (let i = from; i < to; i++) {
      ${inputs.map(gather).join('\n')}
      const result = evaluatePixel(${samples}, scenes, inputMetadata, customData, outputMetadata)
      ${outputs.map((output, k) => scatter(output, k, ragged)).join('\n')}
    }
  })`
}

function declareInput({ bands }: LoopInput, k: number): string {
  const at = `layout.inputs[${k}]`
  return [
    `const count${k} = ${at}.scenes`,
    `const mask${k} = ${view('uint8', `${at}.mask`, `count${k} * stride`)}`,
    ...bands.flatMap(({ dataType }, b) => [
      `const band${k}_${b} = ${view(dataType, `${at}.bands[${b}].values`, `count${k} * stride`)}`,
      `const conversion${k}_${b} = ${view('float64', `${at}.bands[${b}].conversions`, `count${k} * 3`)}`,
    ]),
  ].join('\n')
}

/** Samples are created for every pixel, because scripts keep, sort and add to them. */
function gather({ bands, dataMask, list, single }: LoopInput, k: number): string {
  const [at, c] = single ? ['i', '0'] : ['at', '3 * scene']
  const fields = bands.map(({ name, converted }, b) => {
    const stored = `band${k}_${b}[${at}]`
    const [shift, divisor, floor] = [0, 1, 2].map((n) => `conversion${k}_${b}[${c} + ${n}]`)
    const value = converted
      ? `(value = (${stored} + ${shift}) / ${divisor}) < ${floor} ? ${floor} : value`
      : stored
    return `${quote(name)}: valid === 0 ? 0 : ${value}`
  })
  if (dataMask) fields.push('dataMask: valid === 0 ? 0 : 1')
  const prepare = `const valid = mask${k}[${at}]; let value = 0`
  const sample = `{ ${fields.join(', ')} }`
  if (single) return `let samples${k}; { ${prepare}; samples${k} = ${list ? `[${sample}]` : sample} }`
  return `const samples${k} = new Array(count${k})
    for (let scene = 0, at = i; scene < count${k}; scene++, at += stride) { ${prepare}; samples${k}[scene] = ${sample} }`
}

function scatter(output: LoopOutput, k: number, ragged: boolean): string {
  const { id, bands, implied } = output
  const keyed = `result[${quote(id)}] ?? (${quote(id)} in Object(result) ? nothing : missing(${quote(id)}))`
  const bare = `typeof result !== 'object' || result.length !== undefined`
  const pick = (b: number | string) => {
    if (!ragged || typeof b === 'string' || b === 0) return `values[${b}]`
    const alpha = b === 3 || bands === 2
    return `values.length > ${alpha ? b : 2} ? values[${b}] : ${alpha ? '(values.length === 2 ? values[1] : values.length && 1)' : 'values[0]'}`
  }
  const store = (b: number | string) =>
    `{ const value = +(${pick(b)}); out${k}[i * ${bands} + ${b}] = ${fit(output)} }`
  const stores =
    bands > MAX_UNROLLED
      ? `for (let b = 0; b < ${bands}; b++) ${store('b')}`
      : Array.from({ length: bands }, (_, b) => store(b)).join('\n')
  return `{
    let values = result == null ? nothing : ${implied ? `${bare} ? result : ` : ''}${keyed}
    if (typeof values !== 'object') values = [values]
    ${stores}
  }`
}

/** Halves round up, and NaN becomes 0 in every integer type. */
function fit({ dataType, stretched }: LoopOutput): string {
  if (isFloat(dataType)) return 'value'
  const [min, max] = rangeOf(dataType)
  if (stretched) return `value > 0 ? (value < 1 ? value * ${max} + 0.5 : ${max}) : 0`
  if (min === 0) return `value > 0 ? (value < ${max} ? value + 0.5 : ${max}) : 0`
  return `value < ${min} ? ${min} : value > ${max} ? ${max} : Math.floor(value + 0.5)`
}
