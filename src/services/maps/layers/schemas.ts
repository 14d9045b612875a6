import { z } from 'zod'
import { type Data, DataSchema, EvalscriptSchema } from '../../process/index.js'

/** Which scenes a layer shows and how they are resampled, with the fields of a Process request. */
export type Selection = Pick<Data, 'dataFilter' | 'processing'>

const { dataFilter, processing } = DataSchema.element.shape

const withoutNul = (text: z.ZodString) =>
  text.refine((value) => !value.includes('\0'), 'Must not contain a NUL character')

export const LayerSchema = z.object({
  title: withoutNul(z.string().trim().min(1).max(200)),
  description: withoutNul(z.string().max(5000)).default(''),
  collection: withoutNul(z.string()).describe("A collection's STAC id"),
  evalscript: withoutNul(EvalscriptSchema),
  dataFilter,
  processing,
  public: z.boolean().default(false),
})

export const MapKeySchema = z.object({
  instance: withoutNul(z.string()).describe("A collection's id or a saved layer's"),
  label: withoutNul(z.string().max(200)).default(''),
})

export type LayerRequest = z.infer<typeof LayerSchema>
