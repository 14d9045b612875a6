import { type Affine, translate } from '../../geo/affine.js'
import { damaged, parseNumber } from '../gdal-fields.js'

/** Six lines of one number each. As in GDAL, empty lines and whatever follows a number are ignored. */
export function parseWorldFile(href: string, text: string): Affine {
  const lines = text.split(/[\r\n]+/).flatMap((line) => /\S+/.exec(line)?.[0] ?? [])
  if (lines.length < 6) throw damaged(href, `it has ${lines.length} lines, and a world file has six`)
  const numbers = lines.slice(0, 6).map((line, i) => parseNumber(href, `line ${i + 1}`, line))
  const [a, d, b, e, c, f] = numbers as unknown as Affine
  if (a * e === b * d) throw damaged(href, 'its pixels have no area')
  // The file gives the centre of the first pixel.
  return translate([a, b, c, d, e, f], -0.5, -0.5)
}
