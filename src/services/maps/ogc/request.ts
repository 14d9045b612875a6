import { z } from 'zod'
import type { Call } from '../../../platform/http/index.js'
import { bareMediaType } from '../../process/index.js'
import type { Instance } from '../layers/instances.js'
import { MAP_IMAGE_TYPES } from '../render/map-image.js'

/** One WMS or WMTS request. */
export interface OgcRequest {
  call: Call
  instance: Instance
  /** Its parameters, by their names in lower case. */
  fields: Record<string, string>
  /** The service's URL, ready for more parameters. It keeps those that narrow the view. */
  url: string
}

/** Clients add options that are ignored here, as in `image/png; mode=8bit`. */
export const mediaType = <Type extends string>(types: readonly [Type, ...Type[]]) =>
  z
    .string()
    .transform(bareMediaType)
    .pipe(z.enum(types))
    .default(types[0] as never)

export const Format = mediaType(MAP_IMAGE_TYPES)
