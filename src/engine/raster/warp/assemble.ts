import type { Window } from '../../geo/grid.js'
import { copyBlock, samplesLike } from '../blocks.js'
import type { Plane } from '../raster.js'

/** One plane from pieces that lie inside its window. Pixels outside them are masked. */
export function assemble(window: Window, pieces: { window: Window; plane: Plane }[]): Plane {
  const length = window.width * window.height
  const first = pieces[0]!.plane
  if (first.values.length === length) return first
  const values = samplesLike(first.values, length)
  const mask = new Uint8Array(length)
  for (const { window: part, plane } of pieces) {
    const shown = plane.mask ?? new Uint8Array(plane.values.length).fill(1)
    copyBlock({ window: part, samples: plane.values }, { window, samples: values })
    copyBlock({ window: part, samples: shown }, { window, samples: mask })
  }
  return mask.includes(0) ? { values, mask } : { values }
}
