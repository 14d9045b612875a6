import { z } from 'zod'
import { type Data, DataSchema, EvalscriptSchema } from '../process/index.js'

/** Which scenes a layer shows and how they are resampled, in the words of a Process request. */
export type Selection = Pick<Data, 'dataFilter' | 'processing'>

const { dataFilter, processing } = DataSchema.element.shape

const storable = (text: z.ZodString) => text.refine((value) => !value.includes('\0'), 'Must not hold a NUL')

export const LayerSchema = z.object({
  title: storable(z.string().trim().min(1).max(200)),
  description: storable(z.string().max(5000)).default(''),
  collection: storable(z.string()).describe("A collection's STAC id"),
  evalscript: storable(EvalscriptSchema),
  dataFilter,
  processing,
  public: z.boolean().default(false),
})

export const MapKeySchema = z.object({
  instance: storable(z.string()).describe("A collection's id or a saved layer's"),
  label: storable(z.string().max(200)).default(''),
})

export type LayerRequest = z.infer<typeof LayerSchema>
