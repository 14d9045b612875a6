import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { jsonRecords } from '../../../src/services/catalog/import/json-file.js'

async function read(content, { name = 'items.json', chunk = 65_536 } = {}) {
  const bytes = Buffer.from(content)
  async function* chunks() {
    for (let i = 0; i < bytes.length; i += chunk) yield bytes.subarray(i, i + chunk)
  }
  const records = []
  for await (const found of jsonRecords(name, chunks())) records.push(...found)
  return records.map(({ inList, ...record }) => record)
}

const utf16 = (text) => Buffer.from(text, 'utf16le')

const SAVED = [
  (text) => text,
  (text) => `\ufeff${text}`,
  (text) => `\n\n${text.replaceAll('\n', '\r\n\r\n')}`,
  (text) => text.replaceAll('\n', '\r'),
  (text) => utf16(`\ufeff${text}`),
  (text) => utf16(`\ufeff${text}`).swap16(),
  (text) => utf16(text),
  (text) => gzipSync(utf16(`\ufeff${text}`)),
]

const LAYOUTS = [
  (values) => [values.map((value) => JSON.stringify(value)).join('\n'), []],
  (values) => [values.map((value) => `\x1e${JSON.stringify(value)}`).join('\n'), []],
  (values) => [values.map((value) => JSON.stringify(value, null, 1)).join('\n'), []],
  (values) => [JSON.stringify(values), [[]]],
  (values) => [JSON.stringify(values, null, 1), [[]]],
  ...[0, 2].map((indent) => (features) => [
    JSON.stringify({ bbox: [1], features, links: [{ rel: 'next' }] }, null, indent),
    [{ bbox: [1], features: [], links: [{ rel: 'next' }] }],
  ]),
]

test('any layout, saved in any way and cut anywhere, gives the same records', async () => {
  const tricky = fc.constantFrom('"features":[', '\\', '}]', 'é😀\n')
  const value = fc.record({
    id: fc.oneof(tricky, fc.string()),
    list: fc.array(fc.jsonValue({ maxDepth: 2 }), { maxLength: 2 }),
  })
  const reading = fc.record({ name: fc.constantFrom('a.json', 'a'), chunk: fc.integer({ min: 1, max: 40 }) })
  const values = fc.array(value, { minLength: 1, maxLength: 4 })
  await fc.assert(
    fc.asyncProperty(
      values,
      fc.constantFrom(...LAYOUTS),
      fc.constantFrom(...SAVED),
      reading,
      async (given, layOut, save, options) => {
        const [text, around] = layOut(given)
        const records = await read(save(text), options)
        expect(JSON.stringify(records.map((record) => JSON.parse(record.text)))).toBe(
          JSON.stringify([...given, ...around]),
        )
      },
    ),
    { numRuns: 400 },
  )
})

test('a record has the line number where it starts', async () => {
  const records = await read('{"features": [\r\n {"a":\r\n1},\r\n\r\n null, {"b":2}\r\n]}')
  expect(records).toEqual([
    { line: 2, text: '{"a":\r\n1}' },
    { line: 5, text: 'null' },
    { line: 5, text: '{"b":2}' },
    { line: 1, text: '{"features": []}' },
  ])
})

test('an invalid, mis-encoded or oversized line does not affect other lines', async () => {
  const huge = `{"a":"${'x'.repeat(8_000_000)}"}`
  const content = Buffer.from(`{"a":"\n{"b":1}\n{"c":"é"}\n${huge}\n{"d":1}`, 'latin1')
  expect(await read(content, { name: 'a.ndjson' })).toEqual([
    { line: 1, text: '{"a":"' },
    { line: 2, text: '{"b":1}' },
    { line: 3, error: expect.stringMatching(/not valid UTF-8/) },
    { line: 4, error: expect.stringMatching(/limit of 8000000 bytes/) },
    { line: 5, text: '{"d":1}' },
  ])
})

test('a truncated file is not accepted as complete', async () => {
  expect((await read('{"features":[{"a":1},')).at(-1).text).toBe('{"features":[')
  await expect(read(gzipSync('{"a":1}\n').subarray(0, -6))).rejects.toThrow(/unexpected end/)
})
