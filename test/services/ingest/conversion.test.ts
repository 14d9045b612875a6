// What needs no GDAL. The conversions themselves are in test/interop/test_conversion.py.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { expect, onTestFinished, test } from 'vitest'
import { needsConversion } from '../../../src/engine/formats/registry.js'
import { findMessages } from '../../../src/services/ingest/convert/grib-messages.js'
import { checkSelfContained } from '../../../src/services/ingest/convert/hdf4-elements.js'
import { Unconvertible } from '../../../src/services/ingest/convert/unconvertible.js'
import { withoutForecastTimes } from '../../../src/services/ingest/scan/forecast-names.js'
import { swath, temporaryFolder } from '../../support/processes.js'
import { deployment } from '../../support/server.js'

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')
const readerOf = (bytes) => async (offset, length) => bytes.subarray(offset, offset + length)

function grib2(...sectionNumbers) {
  const sections = sectionNumbers.map((number) => Buffer.concat([hex('00000050'), Buffer.of(number)], 80))
  const length = (20 + 80 * sections.length).toString(16).padStart(16, '0')
  return Buffer.concat([Buffer.from('GRIB'), hex(`00000002 ${length}`), ...sections, Buffer.from('7777')])
}

const GRIB1 = Buffer.concat([
  Buffer.concat([Buffer.from('GRIB'), hex('000054 01 00001c 80 62 00 ff 80')], 36),
  Buffer.concat([hex('000020 00 ff 00')], 44),
  Buffer.from('7777'),
])
/** Its one descriptor is of a special element: 2 is external, and 3 compressed. */
const hdf4 = (kind) => hex(`0e031301 0001 00000000 42be 0001 00000016 00000002 000${kind}`)

test('without GDAL, a scan and an import say what to install', async () => {
  const folder = join(temporaryFolder(), 'weather')
  mkdirSync(folder)
  const files = {
    'gfs.t00z.pgrb2.0p25.f003': grib2(1, 3, 4, 5, 6, 7),
    'a.hdf': hdf4(3),
    'b.grib': '<VRTDataset/>',
  }
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content)
  const own = await deployment()
  onTestFinished(() => own.close())
  const server = await own.serve([folder], { env: { PATH: temporaryFolder() }, quiet: true })

  const { stderr } = await swath(['import', '--url', server.url, folder])
  for (const report of [stderr, server.output.stderr]) {
    expect(report).toMatch(
      /Swath converts GRIB with GDAL, but GDAL is not on.*apt install gdal-bin.*restart.*\n.*f003/,
    )
    expect(report).toMatch(/Swath converts HDF4 with GDAL.*libgdal.*\n.*a\.hdf/)
    expect(report).toMatch(/It is neither a GRIB nor an HDF4 file.*\n.*b\.grib/)
  }
  const statusOf = async (name) => (await server.admin.post(`/api/v1/conversions/${name}`)).status
  expect([await statusOf('weather/none.grib'), await statusOf('weather/a.txt')]).toEqual([404, 400])
})

test.each([
  ['gfs.t00z.pgrb2.0p25.f003', 'gfs.t18z.pgrb2.0p25.anl'],
  ['hrrr.t00z.wrfsfcf01.grib2', 'hrrr.t13z.wrfsfcf18.grib2'],
  ['nam.t00z.awphys03.tm00.grib2', 'nam.t06z.awphys84.tm00.grib2'],
  ['20240131000000-0h-oper-fc.grib2', '20240131000000-144h-oper-fc.grib2'],
  ['icon_2024013100_003_T_2M.grib2', 'icon_2024013100_120_T_2M.grib2'],
])('%s and %s are of one forecast', (...names) => {
  expect(names.map(needsConversion)).toEqual([true, true])
  expect(names.map((name) => needsConversion(`${name}.idx`))).toEqual([false, false])
  expect(withoutForecastTimes([names[0]])).toEqual(withoutForecastTimes([names[1]]))
})

test('GRIB messages are found between padding and damaged ones', async () => {
  const two = grib2(1, 3, 4, 5, 6, 7, 4, 5, 6, 7)
  const bytes = Buffer.concat([GRIB1, Buffer.alloc(4010), two, two.subarray(0, 99), GRIB1])
  expect(await findMessages(readerOf(bytes), bytes.length)).toMatchObject({
    damaged: 1,
    messages: [
      { offset: 0, length: 84, edition: 1, centre: 98 },
      { offset: 4094, length: 820, edition: 2, fields: 2 },
      { offset: 5013, length: 84 },
    ],
  })
})

test('a GRIB message whose JPEG 2000 data is something else is left out', async () => {
  const countWith = async (data) => {
    const bytes = grib2(1, 3, 4, 5, 6, 7)
    bytes.writeUInt16BE(40, 16 + 3 * 80 + 9)
    data.copy(bytes, 16 + 5 * 80 + 5)
    return (await findMessages(readerOf(bytes), bytes.length)).messages.length
  }
  expect([await countWith(hex('ff4fff510029')), await countWith(Buffer.from('<VRTDataset>'))]).toEqual([1, 0])
})

test('an HDF4 file that names another file is rejected', async () => {
  await checkSelfContained(readerOf(hdf4(3)))
  await expect(checkSelfContained(readerOf(hdf4(2)))).rejects.toThrow('other files')
})

const damaged = (sample) =>
  fc
    .tuple(
      fc.array(fc.tuple(fc.nat(sample.length - 1), fc.nat(255)), { maxLength: 6 }),
      fc.nat(sample.length * 3),
    )
    .map(([edits, length]) => {
      const bytes = Buffer.from(sample)
      for (const [at, value] of edits) bytes[at] = value
      return bytes.subarray(0, length)
    })

test('damaged files give messages that lie inside them, or a reason', async () => {
  const gribs = damaged(Buffer.concat([GRIB1, grib2(1, 3, 4, 5, 6, 7)]))
  const check = async (grib, hdf) => {
    let end = 0
    for (const { offset, length } of (await findMessages(readerOf(grib), grib.length)).messages) {
      expect(offset).toBeGreaterThanOrEqual(end)
      end = offset + length
      expect(grib.toString('latin1', end - 4, end)).toBe('7777')
    }
    await checkSelfContained(readerOf(hdf)).catch((error) => expect(error).toBeInstanceOf(Unconvertible))
  }
  await fc.assert(fc.asyncProperty(gribs, damaged(hdf4(3)), check), { numRuns: 1000, seed: 1 })
})
