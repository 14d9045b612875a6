import { z } from 'zod'
import type { Polygonal } from '../../../../engine/geo/geometry.js'
import type { Image } from '../../../../engine/image/image.js'
import { messageOf } from '../../../../errors.js'
import type { BundleRaster, ItemReader } from '../bundle-rasters.js'

export interface ToolContext {
  reader: ItemReader
  /** The geometry of a basemap product. */
  geometry?: Polygonal | undefined
}

type ToolResult = Image | undefined

export interface OrderTool<Schema extends z.ZodType = z.ZodType> {
  /** The tool's parameters in an order. */
  schema: Schema
  /** Whether basemap orders accept it. */
  forBasemaps?: boolean
  /** Whether it applies to masks as well as to the imagery. */
  forMasks?: boolean
  /**
   * Returns a new image, the same one to leave the file unchanged, or `undefined` to deliver no file. It also runs when
   * the order is placed, to validate it, so it must not read pixels. Tools that join, split or encode files have none.
   */
  apply?(
    raster: BundleRaster,
    options: z.output<Schema>,
    context: ToolContext,
  ): ToolResult | Promise<ToolResult>
}

export const defineTool = <Schema extends z.ZodType>(tool: OrderTool<Schema>) => tool

/** A text parameter that `parse` reads. A parse error is reported for that field. */
export const parsed = <T>(parse: (text: string) => T) =>
  z.string().transform((text, context) => {
    try {
      return parse(text)
    } catch (error) {
      context.addIssue(messageOf(error))
      return z.NEVER
    }
  })
