import type { Plane } from '../../raster/raster.js'
import { allocate, type DataType, isFloat, rangeOf, type Samples } from '../../raster/samples.js'
import type { Image } from '../image.js'
import { OPERATIONS } from './functions.js'
import type { Formula } from './parse.js'

export { bandsIn, type Formula, parseFormula } from './parse.js'

/** Pixels evaluated at a time, so that intermediate results stay in the processor's cache. */
const RUN = 2048

interface Step {
  /** Valid until the next call. */
  run(planes: readonly Plane[], start: number, count: number): Float64Array
  /** The value with every bit set, where that is known: 1 for a truth value, 65535 for a uint16 band. */
  ones?: number | undefined
}

/** One band for each formula. Pixels without data are evaluated too, but stay masked for later tools. */
export function bandmath(
  image: Image,
  formulas: readonly Formula[],
  dataType: DataType = image.dataType,
): Image {
  const steps = formulas.map((formula) => compile(formula, image.dataType))
  const evaluate = (planes: readonly Plane[]) => steps.map((step) => store(step, planes, dataType))
  const fills = evaluate(image.bands.map(({ fill }) => ({ values: Float64Array.of(fill) }))).map(
    ([fill]) => fill!,
  )
  const kept = fills.every((fill) => fill === image.nodata) ? image.nodata : undefined
  return {
    grid: image.grid,
    dataType,
    nodata: fills.some(Number.isNaN) ? Number.NaN : kept,
    bands: fills.map((fill) => ({ fill })),
    async read(window) {
      const planes = await image.read(window)
      const masks = planes.map(({ mask }) => mask)
      const mask = masks.reduce((a, b) => a && b && a.map((shown, i) => shown | b[i]!))
      return evaluate(planes).map((values) => ({ values, mask }))
    },
  }
}

/** Integers are cut towards zero, as numpy casts, but stop at their type's limits instead of wrapping. */
function store(step: Step, planes: readonly Plane[], dataType: DataType): Samples {
  const stored = allocate(dataType, planes[0]!.values.length)
  const [min, max] = rangeOf(dataType)
  for (let start = 0; start < stored.length; start += RUN) {
    const count = Math.min(RUN, stored.length - start)
    const values = step.run(planes, start, count)
    if (isFloat(dataType)) stored.set(values.subarray(0, count), start)
    else for (let i = 0; i < count; i++) stored[start + i] = Math.max(min, Math.min(max, values[i]!))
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
      // Spelled out for the common ones, which a call for each pixel would slow tenfold.
      if (formula.call === 'add') for (let i = 0; i < count; i++) out[i] = a[i]! + b[i]!
      else if (formula.call === 'subtract') for (let i = 0; i < count; i++) out[i] = a[i]! - b[i]!
      else if (formula.call === 'multiply') for (let i = 0; i < count; i++) out[i] = a[i]! * b[i]!
      else if (formula.call === 'divide') for (let i = 0; i < count; i++) out[i] = a[i]! / b[i]!
      else for (let i = 0; i < count; i++) out[i] = apply(a[i]!, b[i]!, c[i]!)
      return out
    },
  }
}
