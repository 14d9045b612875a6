import { afterEach, expect, test, vi } from 'vitest'
import { BackgroundConversions } from '../../../src/services/folders/conversions.js'

afterEach(() => vi.useRealTimers())

test('a slow conversion that fails is reported, and is not repeated by the scan that it causes', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout'] })
  const { promise, reject } = deferred()
  const convert = vi.fn(() => promise)
  const conversions = new BackgroundConversions(convert)
  expect(await conversions.convert('a.grib')).toBeUndefined()
  expect([conversions.isIdle, conversions.takeScanDue()]).toEqual([false, false])

  reject(new Error('No space left on device'))
  await vi.advanceTimersByTimeAsync(0)
  expect(conversions.takeScanDue()).toBe(true)
  expect((await conversions.convert('a.grib')).skipped.reason).toMatch(/No space left on device\.$/)
  expect([convert.mock.calls.length, conversions.isIdle]).toEqual([1, true])

  await vi.advanceTimersByTimeAsync(5 * 60_000)
  expect(conversions.takeScanDue()).toBe(true)
  await conversions.convert('a.grib')
  expect(convert).toHaveBeenCalledTimes(2)
})

function deferred() {
  const handles = {}
  handles.promise = new Promise((_, reject) => Object.assign(handles, { reject }))
  return handles
}
