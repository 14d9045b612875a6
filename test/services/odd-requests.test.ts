import fc from 'fast-check'
import { expect, test } from 'vitest'
import { belongingsOf } from '../support/belongings.js'
import { oddValue, withOddValue } from '../support/odd-values.js'
import { aimedRoutes } from '../support/routes.js'
import { sharedServer } from '../support/server.js'

const server = await sharedServer()
const owner = await server.account({ buckets: ['local'] })
const routes = await aimedRoutes(server, await belongingsOf(server, owner))
const numRuns = Number(process.env.SWATH_FUZZ_RUNS ?? 15)

// Generated bodies seldom pass validation. These are valid but for one value, so they reach the code behind it.
test.each(routes.filter(({ aimed, path }) => aimed && !path.includes('/catalog/')))(
  '$name answers a body with one odd value without a 5xx',
  ({ method, path, body }) =>
    fc.assert(
      fc.asyncProperty(fc.nat(), oddValue, async (...edit) => {
        const sent = JSON.stringify(withOddValue(body, ...edit))
        expect((await owner.send(method, path, sent)).status, sent).toBeLessThan(500)
      }),
      { numRuns, endOnFailure: true },
    ),
)
