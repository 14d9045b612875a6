import { utc } from '../cf/calendars.js'
import { cfTime, millisecondsIn } from '../cf/time.js'
import { parseArray, type ZarrNode } from './metadata.js'

/** Turns the values of a CF or datetime64 coordinate into milliseconds since 1970. */
export function decodeTimes(node: ZarrNode, values: Float64Array): number[] {
  const { timeUnits } = parseArray(node).type
  const decode = timeUnits ? datetime64(timeUnits.unit, timeUnits.multiple) : cfTime(node.attributes)
  return Array.from(values, (value, index) => {
    const time = Math.round(decode(value))
    // NumPy's "not a time" is the least int64, which in nanoseconds would look like the year 1677.
    if (value > -(2 ** 63) && time >= utc(1, 1, 1) && time < utc(10_000, 1, 1)) return time
    throw new Error(`step ${index} is not a date`)
  })
}

function datetime64(unit: string, multiple: number): (value: number) => number {
  if (unit === 'Y' || unit === 'M')
    return (value) => utc(1970, 1 + value * multiple * (unit === 'Y' ? 12 : 1), 1)
  const length = millisecondsIn(unit) * multiple
  return (value) => value * length
}
