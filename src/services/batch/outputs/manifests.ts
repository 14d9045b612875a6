// The two files that list a Batch V2 job's tiles. They are built in a render thread.
import type { ByteSink } from '../../../engine/files.js'
import { type Crs, epsgOf, wktOf } from '../../../engine/geo/crs.js'
import { areaOfBbox } from '../../../engine/geo/geometry.js'
import { boundsOf } from '../../../engine/geo/grid.js'
import { type FeatureRow, writeGeoPackage } from '../../../engine/vector/geopackage-writer.js'
import { Sqlite } from '../../../engine/vector/sqlite.js'
import type { Plan } from '../planning/plan.js'
import type { BatchTask } from '../tables.js'
import { hrefOf, idOf, nameOf } from './paths.js'

const MANIFEST = {
  outputId: 'TEXT',
  identifier: 'TEXT',
  path: 'TEXT',
  width: 'INTEGER',
  height: 'INTEGER',
} as const

/** Above every EPSG code. */
const FIRST_CUSTOM_CODE = 1_000_000

function systemOf(crs: Crs, index: number): Pick<FeatureRow, 'epsg' | 'definition'> {
  const epsg = epsgOf(crs)
  return epsg ? { epsg } : { epsg: FIRST_CUSTOM_CODE + index, definition: wktOf(crs) }
}

export function featureManifest(
  sink: ByteSink,
  tiles: AsyncIterable<BatchTask>,
  { output, template }: Plan,
): Promise<void> {
  const systems = new Map<Crs, ReturnType<typeof systemOf>>()
  async function* rows(): AsyncGenerator<FeatureRow> {
    for await (const tile of tiles) {
      if (!tile.frame || output.type === 'statistics') continue
      const { grid, clip } = tile.frame
      const system = systems.get(grid.crs) ?? systemOf(grid.crs, systems.size)
      systems.set(grid.crs, system)
      const area = clip?.area ?? areaOfBbox(boundsOf(grid))
      for (const file of output.files) {
        const values = [file.id, nameOf(tile), hrefOf(template, tile, file), grid.width, grid.height]
        yield { layer: `feature_${system.epsg}`, ...system, area, values }
      }
    }
  }
  return writeGeoPackage(sink, MANIFEST, rows())
}

const EXECUTION_STATUS: Partial<Record<BatchTask['status'], string>> = { PROCESSED: 'DONE', FAILED: 'FATAL' }

export function executionDatabase(sink: ByteSink, tiles: AsyncIterable<BatchTask>): Promise<void> {
  return Sqlite.write(sink, async (database) => {
    database.script(
      'create table features (id INTEGER, name TEXT, status TEXT, error TEXT, delivered BOOLEAN)',
    )
    for await (const tile of tiles) {
      const status = EXECUTION_STATUS[tile.status] ?? 'PENDING'
      const values = [idOf(tile), nameOf(tile), status, tile.error, Number(tile.delivered)]
      database.run('insert into features values (?, ?, ?, ?, ?)', values)
    }
  })
}
