// A frame is two 32-bit lengths, a JSON header and a binary body. The child responds to requests in order.
import type { Code } from '../../engine/evalscript/sandbox.js'

export const PREFIX_BYTES = 8

export type Request =
  | {
      type: 'call'
      key: string
      /** `{method, argument}` as JSON, which the child forwards without parsing. */
      request: string
      code?: Code | undefined
      /** The body holds the pieces one after another. */
      memory?: { size: number; output: number; pieces: [offset: number, length: number][] } | undefined
    }
  | { type: 'close'; key: string }

export type Response =
  /** The call is still running, and another response will follow. */
  | { type: 'progress' }
  | { type: 'reply'; json: string; heldBytes: number }
  | { type: 'closed' }
  | { type: 'stopped'; cause: 'time' | 'memory' }

export interface ChildSettings {
  runtime: string
  deadlineMs: number
  memoryBytes: number
}

/** The start of a frame, up to its body. */
export function frameHead(header: Request | Response | ChildSettings, bodyBytes = 0): Buffer {
  const json = Buffer.from(JSON.stringify(header))
  const prefix = Buffer.alloc(PREFIX_BYTES)
  prefix.writeUInt32LE(json.length, 0)
  prefix.writeUInt32LE(bodyBytes, 4)
  return Buffer.concat([prefix, json])
}
