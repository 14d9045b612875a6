import { utc } from '../cf/calendars.js'
import { cfTime, millisecondsIn, toTimes } from '../cf/time.js'
import { parseArray, type ZarrNode } from './metadata.js'

/** Turns the values of a CF or datetime64 coordinate into milliseconds since 1970. */
export function decodeTimes(node: ZarrNode, values: Float64Array): number[] {
  const { timeUnits } = parseArray(node).type
  const decode = timeUnits ? datetime64(timeUnits.unit, timeUnits.multiple) : cfTime(node.attributes)
  return toTimes(values, decode)
}

function datetime64(unit: string, multiple: number): (value: number) => number {
  if (unit === 'Y' || unit === 'M')
    return (value) => utc(1970, 1 + value * multiple * (unit === 'Y' ? 12 : 1), 1)
  const length = millisecondsIn(unit) * multiple
  return (value) => value * length
}
