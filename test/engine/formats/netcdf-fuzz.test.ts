import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { findFormat, rasterOpener } from '../../../src/engine/formats/registry.js'
import { RasterCache } from '../../../src/engine/raster/cache.js'
import { SwathError } from '../../../src/errors.js'
import { fixture, memoryFiles } from '../../support/fixtures.js'

// The checksums would stop nearly all damage before it reaches the parsers.
vi.mock('../../../src/engine/formats/netcdf/hdf5/checksums.js', () => ({
  hasChecksum: () => true,
  hasFletcher32: () => true,
}))

const RUNS = 100
/** What JavaScript says when a parser has missed a check. */
const BUG = /undefined|is not a function|is not iterable|Invalid (typed )?array|call stack/

test.each(['cdf1.nc', 'cdf5.nc', 'netcdf4.nc', 'earliest.h5', 'latest.h5'])(
  'a damaged %s is read, or rejected with its name',
  async (name) => {
    const original = fixture(`netcdf/${name}`)
    // Much of an HDF5 file is unused space, which holds zeros or ones.
    const used = [...original.keys()].filter((at) => original[at] % 255 !== 0)
    const edit = fc.tuple(
      fc.nat(used.length - 1),
      fc.nat(3),
      fc.oneof(fc.constantFrom(0, 1, 255), fc.nat(255)),
    )
    let read = 0
    async function check(edits) {
      const bytes = Buffer.from(original)
      for (const [place, shift, value] of edits) bytes[used[place] + shift] = value
      const files = memoryFiles({ [name]: bytes })
      const open = rasterOpener(files, new RasterCache(1e7))
      try {
        const { variables, skipped } = await findFormat({ href: name }).inspect(files, name)
        for (const reason of skipped.values()) expect(reason).not.toMatch(BUG)
        for (const { path, grid } of variables) {
          const raster = await open({ href: name, format: 'netcdf', variable: path, timeIndex: 2 })
          await raster.read(0, { left: 0, top: 0, width: grid.width, height: grid.height }, [0])
          read++
        }
      } catch (error) {
        if (!(error instanceof SwathError) || !error.message.includes(name) || BUG.test(error.message))
          throw error
      }
    }
    const edits = fc.array(fc.noBias(edit), { minLength: 1, maxLength: 3 })
    await fc.assert(fc.asyncProperty(edits, check), { numRuns: RUNS })
    expect(read).toBeGreaterThan(RUNS / 20)
  },
)
