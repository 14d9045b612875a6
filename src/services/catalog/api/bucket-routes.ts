import { z } from 'zod'
import type { FileEntry } from '../../../engine/files.js'
import { type Api, download, route, STANDARD } from '../../../platform/http/index.js'
import { bucketHref, OWN_BUCKET, type Storage } from '../../../platform/storage/index.js'
import type { Accounts } from '../../accounts/index.js'

const NDJSON = 'application/x-ndjson'

/** Lets `swath import` name files as the server does, and read files that only the server can access. */
export function bucketsApi(
  storage: Storage,
  { loadGrants, loadStore }: Pick<Accounts, 'loadGrants' | 'loadStore'>,
): Api {
  const routes = [
    route('GET', '/', {
      summary: 'The buckets that the account may read, and where they are',
      async handle({ caller }) {
        const grants = await loadGrants(caller.accountId)
        const isGranted = (name: string) => grants === 'all' || grants.some(({ bucket }) => bucket === name)
        const buckets = storage.buckets.filter(({ name }) => name !== OWN_BUCKET && isGranted(name))
        return { buckets: buckets.map(({ name, location }) => ({ name, location })) }
      },
    }),
    route('GET', '/{bucket}/files', {
      summary: 'List the files under a prefix, one per line',
      produces: [NDJSON],
      query: z.object({ prefix: z.string().default(''), shallow: z.stringbool().default(false) }),
      async handle({ caller, params, query }) {
        const store = await loadStore(caller.accountId)
        const prefix = bucketHref(params.bucket, query.prefix)
        store.check(prefix)
        const lines = linesOf(store.list(prefix, query))
        return new Response(lines, { headers: { 'content-type': NDJSON } })
      },
    }),
    route('GET', '/{bucket}/files/{key+}', {
      summary: 'Download a file, or a range of it',
      produces: ['application/octet-stream'],
      async handle(call) {
        const { bucket, key } = call.params
        return download(call, await loadStore(call.caller.accountId), bucketHref(bucket, key))
      },
    }),
  ]
  return { name: 'Buckets', prefixes: ['/api/v1/buckets'], errorFormat: STANDARD, routes }
}

async function* linesOf(entries: AsyncIterable<FileEntry>): AsyncGenerator<Uint8Array> {
  for await (const entry of entries) yield Buffer.from(`${JSON.stringify(entry)}\n`)
}
