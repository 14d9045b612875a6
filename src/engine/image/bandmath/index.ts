import type { Plane } from '../../raster/raster.js'
import { allocate, canStore, type DataType, isFloat, rangeOf, type Samples } from '../../raster/samples.js'
import { defaultNodata, type Image, mapImage, nextToNodata } from '../image.js'
import { type Mask, maskAnd, maskOr } from '../masks.js'
import { OPERATIONS } from './functions.js'
import { bandsIn, type Formula } from './parse.js'

export { bandsIn, type Formula, parseFormula } from './parse.js'

/** Pixels evaluated at a time, so that intermediate results stay in the processor's cache. */
const RUN = 2048

interface Step {
  /** Valid until the next call. */
  run(planes: readonly Plane[], start: number, count: number): Float64Array
  /** The value with every bit set, where that is known: 1 for a truth value, 65535 for a uint16 band. */
  ones?: number | undefined
}

/** One band for each formula. It has data where every band in its formula has. */
export function bandmath(
  image: Image,
  formulas: readonly Formula[],
  dataType: DataType = image.dataType,
): Image {
  const copies = dataType === image.dataType && formulas.every((formula) => 'band' in formula)
  const nodata = copies ? image.nodata : nodataOfResult(image, dataType)
  const bands = formulas.map(() => ({}))
  const steps = formulas.map((formula) => ({
    step: compile(formula, image.dataType),
    inputs: bandsIn(formula),
  }))
  return mapImage(image, { dataType, nodata, bands }, (planes) =>
    steps.map(({ step, inputs }) => {
      const masks = planes.map(({ mask }): Mask => mask)
      const mask = inputs.length > 0 ? inputs.map((b) => masks[b]).reduce(maskAnd) : masks.reduce(maskOr)
      return { values: evaluate(step, planes, dataType, copies ? undefined : nodata), mask }
    }),
  )
}

/** Formulas often give 0, so a no-data value of 0 is replaced. */
function nodataOfResult({ nodata }: Image, dataType: DataType): number | undefined {
  if (isFloat(dataType)) return Number.NaN
  if (nodata === undefined) return undefined
  return nodata !== 0 && canStore(nodata, dataType) ? nodata : defaultNodata(dataType)
}

/** Integers are truncated, as numpy casts them, but are clamped to their type's range instead of wrapping. */
function evaluate(step: Step, planes: readonly Plane[], dataType: DataType, nodata = Number.NaN): Samples {
  const stored = allocate(dataType, planes[0]!.values.length)
  const [min, max] = rangeOf(dataType)
  const substitute = nextToNodata(nodata, dataType)
  for (let start = 0; start < stored.length; start += RUN) {
    const count = Math.min(RUN, stored.length - start)
    const values = step.run(planes, start, count)
    if (isFloat(dataType)) stored.set(values.subarray(0, count), start)
    else {
      for (let i = 0; i < count; i++) {
        const value = Math.trunc(Math.max(min, Math.min(max, values[i]!)))
        stored[start + i] = value === nodata ? substitute : value
      }
    }
  }
  return stored
}

function compile(formula: Formula, input: DataType): Step {
  const out = new Float64Array(RUN)
  if ('value' in formula) {
    out.fill(formula.value)
    return { run: () => out }
  }
  if ('band' in formula) {
    return {
      ones: input.startsWith('uint') ? rangeOf(input)[1] : undefined,
      run(planes, start, count) {
        out.set(planes[formula.band]!.values.subarray(start, start + count))
        return out
      },
    }
  }
  const args = formula.args.map((arg) => compile(arg, input))
  const { gives, apply: usual } = OPERATIONS.get(formula.call)!
  const widest = Math.max(...args.map(({ ones = 0 }) => ones)) || undefined
  const apply = formula.call === 'invert' && widest ? (value: number) => widest - value : usual
  return {
    ones: gives === 'truth' ? 1 : gives && widest,
    run(planes, start, count) {
      const [a = out, b = out, c = out] = args.map((arg) => arg.run(planes, start, count))
      // Common operations are inlined, because a call per pixel is ten times slower.
      if (formula.call === 'add') for (let i = 0; i < count; i++) out[i] = a[i]! + b[i]!
      else if (formula.call === 'subtract') for (let i = 0; i < count; i++) out[i] = a[i]! - b[i]!
      else if (formula.call === 'multiply') for (let i = 0; i < count; i++) out[i] = a[i]! * b[i]!
      else if (formula.call === 'divide') for (let i = 0; i < count; i++) out[i] = a[i]! / b[i]!
      else for (let i = 0; i < count; i++) out[i] = apply(a[i]!, b[i]!, c[i]!)
      return out
    },
  }
}
