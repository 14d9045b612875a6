import { z } from 'zod'
import { isJsonObject, type JsonObject, mergePatch, parseExact } from '../../../engine/exact-json.js'
import { textOf } from '../../../platform/http/index.js'

export const Document = z.custom<JsonObject>(isJsonObject, 'expected a JSON object')

/** Documents are checked where they are stored; here they keep their numbers as they were spelled. */
export const WRITING = {
  access: 'account',
  body: Document,
  decode: (bytes: Buffer) => parseExact(textOf(bytes)),
} as const

type Edit = (current: JsonObject, sent: JsonObject) => JsonObject

export const EDITS: { method: 'PUT' | 'PATCH'; verb: string; edit: Edit }[] = [
  { method: 'PUT', verb: 'Replace', edit: ({ id }, sent) => ({ id, ...sent }) },
  {
    method: 'PATCH',
    verb: 'Merge a JSON patch into',
    edit: (current, sent) => mergePatch(current, sent) as JsonObject,
  },
]
