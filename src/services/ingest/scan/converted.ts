// Rasters in formats that only GDAL reads.
import type { Convert, ImportRecord, SourceFiles } from '../../catalog/index.js'
import type { CubeScene } from './cube-files.js'
import type { CataloguedScene } from './images.js'
import type { Summary } from './summary.js'

export async function scanConverted(
  hrefs: readonly string[],
  _files: SourceFiles,
  summary: Summary,
  _convert: Convert | undefined,
): Promise<{ scenes: (CataloguedScene | CubeScene)[]; errors: ImportRecord[] }> {
  for (const href of hrefs)
    summary.skip(href, {
      reason: 'Swath does not read this format.',
      remedy: 'Convert it with gdal_translate -of COG.',
    })
  return { scenes: [], errors: [] }
}
