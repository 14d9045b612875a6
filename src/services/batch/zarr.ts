import { planArray } from '../../engine/encode/zarr/array.js'
import type { ZarrGroup } from '../../engine/encode/zarr/group.js'
import { type Bbox, boundsOf, type Grid, gridOver } from '../../engine/geo/grid.js'
import { badRequest, conflict } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Context } from './context.js'
import { eachTile } from './pages.js'
import { rootOf } from './paths.js'
import type { Layout, Plan } from './plan.js'
import { tilesAfter } from './store.js'
import type { Job } from './tables.js'
import { checkSingleBand, zarrGroupTask } from './tasks.js'
import { frameOf, type Work } from './work.js'

/** Plans and writes the group into which a job's tiles will put their chunks, if that is its output. */
export async function createZarr(
  { database, threads }: Context,
  job: Job,
  { output, data, template }: Plan,
  { store, access }: Work,
  outputs: Layout['outputs'],
): Promise<ZarrGroup | undefined> {
  if (output.type !== 'zarr') return undefined
  if (outputs.length === 0) throw badRequest('No scenes were found to tell the outputs by.')
  checkSingleBand(outputs)
  const { whole, tileSide } = await envelopeOf(database.db, job)
  const group = {
    grid: whole,
    ascending: output.ascending,
    time: data[0]?.dataFilter?.timeRange?.from ?? job.created.getTime(),
    arrays: outputs.map((one, i) => planArray(one, tileSide, output.files[i]?.choices ?? {})),
    attributes: { swath_request_id: job.id, date_modified: job.created.toISOString(), ...output.attributes },
  }

  const root = rootOf(template)
  // The id is written first, so a later attempt knows the group for its own.
  const attributes = await store.open(`${root}.zattrs`).read(0, 1024)
  const taken = attributes
    ? !Buffer.from(attributes.bytes).includes(job.id)
    : (await store.stat(`${root}.zgroup`)) || (await store.stat(`${root}zarr.json`))
  if (taken) throw conflict(`${root} holds a Zarr group already. Put <requestId> in the path.`)
  await threads.run(zarrGroupTask, { ...access, root, group }, { background: true })
  return group
}

/** The grid around all of a job's tiles, and the side of one. */
async function envelopeOf(db: Db, { id }: Job): Promise<{ whole: Grid; tileSide: number }> {
  let first: Grid | undefined
  let box: Bbox = [Infinity, Infinity, -Infinity, -Infinity]
  for await (const tile of eachTile((after) => tilesAfter(db, id, after))) {
    const { grid } = frameOf(tile)
    first ??= grid
    if (grid.crs !== first.crs) {
      throw badRequest('A Zarr group has one CRS, and the area spans UTM zones. Use the grid 3, 6 or 7.')
    }
    const bounds = boundsOf(grid)
    box = box.map((edge, side) => (side < 2 ? Math.min : Math.max)(edge, bounds[side] ?? edge)) as Bbox
  }
  if (!first) throw badRequest('No tile lies within the bounds.')
  const [resolution] = first.transform
  const [width, height] = [(box[2] - box[0]) / resolution, (box[3] - box[1]) / resolution]
  return { whole: gridOver(first.crs, box, Math.round(width), Math.round(height)), tileSide: first.width }
}
