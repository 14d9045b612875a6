// What the two halves of the upgrade test share.
import { expect } from 'vitest'
import { ok } from '../support/stac.js'

export const CAPACITY = 10_000

/** An account with a total of processing units, so that its charges can be read from what remains. */
export const createCustomer = (site) =>
  site.account({
    buckets: ['local', 'remote'],
    limits: [{ measure: 'units', capacity: CAPACITY, periodSeconds: null }],
  })

/** Checks both records of what an account has spent: its limit and its daily usage. */
export async function expectCharged(site, { accountId }, units) {
  const path = `/api/v1/accounts/${accountId}`
  const { limits } = ok(await site.admin.get(path))
  const { data: days } = ok(await site.admin.get(`${path}/usage`))
  expect(CAPACITY - limits[0].remaining).toBeCloseTo(units, 3)
  expect(days.reduce((sum, day) => sum + day.units, 0)).toBeCloseTo(units, 3)
}

/**
 * Reads documents now, and gives a function that checks that they still read the same. Fields may be added.
 * Download links are signed anew for each response, so they are left out.
 */
export async function recordDocuments(client, paths) {
  const withoutLinks = (key, value) => (['location', 'expires_at'].includes(key) ? undefined : value)
  async function readAll() {
    const documents = {}
    for (const path of paths) {
      const response = await client.get(path)
      if (response.status !== 200) throw new Error(`GET ${path}: ${response.status} ${response.text}`)
      documents[path] = response.body
        ? JSON.parse(response.text, withoutLinks)
        : response.bytes.toString('hex')
    }
    return documents
  }
  const before = await readAll()
  return async () => expect(await readAll()).toMatchObject(before)
}

/** Reads the first page of a list now, and gives a function that checks its link to the second. */
export async function recordNextPage(client, path, nextLink, entries) {
  const link = nextLink(ok(await client.get(path)))
  const readIds = async () => entries(ok(await client.get(link))).map(({ id }) => id)
  const before = await readIds()
  expect(before).toHaveLength(1)
  return async () => expect(await readIds()).toEqual(before)
}

export const recordViewtoken = (client, path) =>
  recordNextPage(
    client,
    `${path}?count=1`,
    ({ links }) => links.next,
    ({ data }) => data,
  )

export const inSequence =
  (...checks) =>
  async () => {
    for (const check of checks) await check()
  }
