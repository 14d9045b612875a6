import { z } from 'zod'
import { type BundleRaster, withToolApplied } from '../bundle-rasters.js'
import { bandmathTool } from './bandmath.js'
import { clipTool } from './clip.js'
import { harmonizeTool } from './harmonize.js'
import { reprojectTool } from './reproject.js'
import { tileTool } from './tile.js'
import { toarTool } from './toar.js'
import type { OrderTool, ToolContext } from './tool.js'

/** Every tool, in the order in which they run. */
const TOOLS = {
  merge: { schema: z.strictObject({}), forBasemaps: true },
  harmonize: harmonizeTool,
  toar: toarTool,
  clip: clipTool,
  reproject: reprojectTool,
  bandmath: bandmathTool,
  tile: tileTool,
  composite: { schema: z.strictObject({ group_by: z.enum(['order', 'strip_id']).default('order') }) },
  coregister: { schema: z.strictObject({ anchor_item: z.string() }) },
  file_format: { schema: z.strictObject({ format: z.enum(['COG', 'PL_NITF']) }) },
}

type ToolName = keyof typeof TOOLS
type Schemas = { [Name in ToolName]: (typeof TOOLS)[Name]['schema'] }

const ENTRIES = Object.entries(TOOLS) as [ToolName, OrderTool][]
const oneTool = z
  .strictObject(Object.fromEntries(ENTRIES.map(([name, { schema }]) => [name, schema])) as Schemas)
  .partial()

export type Tools = z.output<typeof oneTool>

export const BASEMAP_TOOLS: string[] = ENTRIES.flatMap(([name, { forBasemaps }]) => (forBasemaps ? name : []))

/** Parses an order's list of tools into one object, because their order in the request does not matter. */
export const toolsSchema = z
  .array(oneTool.extend({ fileformat: TOOLS.file_format.schema.optional() }))
  .max(ENTRIES.length)
  .transform((list, context): Tools => {
    const entries = list
      .flatMap(Object.entries)
      .map(([name, tool]) => [name.replace('fileformat', 'file_format'), tool])
    const repeated = entries.find(([name], i) => entries.findIndex(([other]) => other === name) < i)
    if (repeated) context.addIssue(`${repeated[0]} is given twice`)
    return Object.fromEntries(entries)
  })

/** Runs the tools that map one raster to another, on the imagery and on each mask. */
export async function applyTools(inputs: BundleRaster[], tools: Tools, context: ToolContext) {
  let rasters = inputs
  /** The imagery directly after each tool that changed it. */
  const after: Partial<Record<ToolName, BundleRaster>> = {}
  for (const [name, { apply, forMasks }] of ENTRIES) {
    if (!apply || !tools[name]) continue
    const results = rasters.map(async (raster) => {
      const isImagery = raster.role === 'imagery'
      const image = isImagery || forMasks ? await apply(raster, tools[name], context) : raster.image
      if (!image || image === raster.image) return image ? [raster] : []
      const result = withToolApplied(raster, name, image)
      if (isImagery) after[name] = result
      return [result]
    })
    rasters = (await Promise.all(results)).flat()
  }
  return {
    /** Absent if a tool removed it, such as a clip outside the item. */
    imagery: rasters.find(({ role }) => role === 'imagery'),
    masks: rasters.filter(({ role }) => role !== 'imagery'),
    after,
  }
}
