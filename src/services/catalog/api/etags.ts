import { SwathError } from '../../../errors.js'
import type { Call } from '../../../platform/http/index.js'
import { jsonResponse } from './documents.js'

type HasHeaders = Pick<Call, 'header'>

export const etagOf = (version: string | number): string => `"${version}"`

/** Proxies that compress a response mark its tag as weak. */
const versionsIn = (header: string): string[] =>
  header.split(',').map((tag) => tag.trim().replace(/^(W\/)?"|"$/g, ''))

export function tagged(call: HasHeaders, version: string | number, type: string, json: string): Response {
  const headers = { etag: etagOf(version), 'cache-control': 'private, no-cache' }
  const fresh = versionsIn(call.header('if-none-match') ?? '').includes(String(version))
  return fresh ? new Response(null, { status: 304, headers }) : jsonResponse(json, type, headers)
}

/** `significant` picks the part of a version that an edit can conflict with. */
export function checkIfMatch(
  call: HasHeaders,
  current: string | number | undefined,
  significant = (version: string) => version,
): void {
  const header = call.header('if-match')
  if (header === undefined) return
  const matches = (version: string) =>
    version === '*' || significant(version) === significant(String(current))
  if (current !== undefined && versionsIn(header).some(matches)) return
  const message =
    'The document has changed since you read it: If-Match is not its current ETag. Read it again.'
  throw new SwathError(412, 'COMMON_PRECONDITION_FAILED', message)
}
