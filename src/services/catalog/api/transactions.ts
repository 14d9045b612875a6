import { z } from 'zod'
import { isJsonObject, type JsonObject, mergePatch, parseExact } from '../../../engine/exact-json.js'
import { textOf } from '../../../platform/http/index.js'

export const Document = z.custom<JsonObject>(isJsonObject, 'expected a JSON object')

/** Documents are validated when they are stored. Here they are only parsed, with their numbers preserved exactly. */
export const WRITING = {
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
