import { z } from 'zod'
import type { Call } from '../../../platform/http/index.js'
import type { Instance } from '../instances.js'
import { PICTURE_TYPES } from '../pictures.js'

/** One WMS or WMTS request. */
export interface OgcRequest {
  call: Call
  instance: Instance
  /** Its parameters, by their names in lower case. */
  fields: Record<string, string>
  /** The service's URL, ready for more parameters. It keeps those that narrow the view. */
  url: string
}

/** Clients add options that we have no use for, as in `image/png; mode=8bit`. */
export const mediaType = <Type extends string>(types: readonly [Type, ...Type[]]) =>
  z
    .string()
    .transform((type) => type.replace(/;.*/s, '').trim().toLowerCase().replace('image/jpg', 'image/jpeg'))
    .pipe(z.enum(types))
    .default(types[0] as never)

export const Format = mediaType(PICTURE_TYPES)
