// Reads lines of [URL, SQL]. Opens each URL as Swath does, and writes the first row from both pools, or the error.
import { createInterface } from 'node:readline'
import { serverDriver } from '../../dist/platform/database/server/driver.js'
import { createLog } from '../../dist/platform/log.js'

for await (const line of createInterface({ input: process.stdin })) {
  const [url, query] = JSON.parse(line)
  let driver
  try {
    driver = serverDriver(url, process.env, createLog('silent'))
    const client = await driver.pool.connect()
    await client.query('begin')
    const [write] = (await client.query(query)).rows
    await client.query('commit').finally(() => client.release())
    const [search] = (await driver.queryWithTimeout(query, [])).rows
    console.log(JSON.stringify({ write, search }))
  } catch (error) {
    console.log(JSON.stringify({ error: error.message }))
  }
  await driver?.close()
}
