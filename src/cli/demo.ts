import { DEMO_BOUNDS, DEMO_COLLECTION, generateItems } from '../../seeds/index.js'
import type { Platform } from '../platform/index.js'
import { bucketHref } from '../platform/storage/index.js'
import { ADMIN } from '../services/accounts/index.js'
import { createCollection, findCollection, upsertItems } from '../services/catalog/index.js'
import { DEMO_BUCKET } from './config/config.js'
import type { Services } from './server/services.js'

/** This account has no buckets, so its printed key can read only public collections. */
const DEMO_ACCOUNT = 'swath-demo'

/** Creates any missing parts of the demo. Returns a function that formats an example request for a server URL. */
export async function prepareDemo(platform: Platform, services: Services): Promise<(url: string) => string> {
  let apiKey = ''
  await platform.database.exclusively(async () => {
    await ensureImagery(platform)
    apiKey = await freshKey(services)
  })
  return (url) => exampleRequest(url, apiKey)
}

async function ensureImagery({ database: { db }, storage }: Platform): Promise<void> {
  const store = storage.for('all')
  const done = bucketHref(DEMO_BUCKET, 'complete')
  const found = await findCollection(db, ADMIN, DEMO_COLLECTION.id)
  if (found && found.document.title !== DEMO_COLLECTION.title) {
    throw new Error(`--demo needs the collection id "${DEMO_COLLECTION.id}", but another collection uses it.`)
  }
  if (found?.itemCount && (await store.stat(done))) return

  console.log('Generating the demo imagery.')
  const items = await generateItems(async (path, produce) => {
    const href = bucketHref(DEMO_BUCKET, path)
    await store.write(href, produce)
    return href
  })
  await db.transaction(async (tx) => {
    const fresh = { document: DEMO_COLLECTION, accountId: ADMIN.accountId, public: true }
    await upsertItems(tx, found ?? (await createCollection(tx, fresh)), items)
  })
  await store.write(done, new Uint8Array())
}

/** Only hashes are stored, so the key from the previous start cannot be shown again. */
async function freshKey({ accounts: { accountStore } }: Services): Promise<string> {
  const exists = await accountStore.find(DEMO_ACCOUNT).catch(() => undefined)
  if (!exists) await accountStore.create({ name: DEMO_ACCOUNT, limits: [], buckets: [] })
  const account = await accountStore.find(DEMO_ACCOUNT)
  await accountStore.revoke(account)
  return String((await accountStore.addCredential(account, 'key')).apiKey)
}

function exampleRequest(url: string, apiKey: string): string {
  return `curl ${url}/api/v1/process -o demo.png \\
  -H 'Authorization: Bearer ${apiKey}' \\
  -H 'Content-Type: application/json' -d '{
  "input": {
    "bounds": {"bbox": [${DEMO_BOUNDS.join(', ')}], "properties": {"crs": "EPSG:32633"}},
    "data": [{"type": "${DEMO_COLLECTION.id}"}]
  },
  "output": {"width": 1024, "height": 1024},
  "evalscript": "return [4 * B04, 4 * B03, 4 * B02]"
}'`
}
