// Labels for the bands of an array that has dimensions other than x, y and time.
import { type Axis, withValues } from './axes.js'
import type { CfGroup } from './group.js'

/** One for each band, such as `850` or `850_red`. The last dimension varies fastest. */
export async function loadLabels(group: CfGroup, axes: readonly Axis[]): Promise<string[]> {
  const lists = await Promise.all(axes.map((axis) => labelsOfAxis(group, axis)))
  return lists.reduce((outer, inner) => outer.flatMap((first) => inner.map((last) => `${first}_${last}`)))
}

async function labelsOfAxis(group: CfGroup, axis: Axis): Promise<string[]> {
  const { name, length, coordinate } = axis
  if (!coordinate) return Array.from({ length }, (_, i) => String(i + 1))
  const labels = await group.texts(coordinate, length)
  if (!labels) return withValues(group, axis, (values) => Array.from(values, formatNumber))
  if (labels.length === length) return labels
  throw new Error(`its coordinate "${name}" has ${labels.length} labels for ${length} steps`)
}

/** A 32-bit 0.1 is 0.1 again. Band names cannot contain a minus sign. */
function formatNumber(value: number): string {
  const shortest = Number.isInteger(value) ? value : Number(value.toPrecision(7))
  return String(shortest).replace('-', 'minus')
}
