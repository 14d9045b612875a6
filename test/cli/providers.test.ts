import { expect, test } from 'vitest'
import { readProviders } from '../../src/cli/config/providers.js'
import { providersFile } from '../support/dataimport.js'

const TEXT = '{\r\n"planet": {"url": "http://planet.invalid/", "apiKey": " s3cret "}\r\n}'

test.each(['utf8', 'utf16le'])('the file may be saved as %s with a byte order mark', (encoding) => {
  const { settings } = readProviders(providersFile(Buffer.from(`\uFEFF${TEXT}`, encoding)))
  expect(settings.planet).toEqual({ url: 'http://planet.invalid', apiKey: 's3cret' })
})

test.each([
  ['{"planet": {"apiKey": s3cret}}', 'not valid JSON'],
  ['{\n"planet": {"apiKey": "s3cret",}}', 'see line 2'],
  ['{"planet": {"api_key": "s3cret"}}', 'planet: Unrecognized key: "api_key"'],
  ['{"planet": {"apiKey": "s3cret\\nmore"}}', 'planet.apiKey: expected one line'],
  [
    '{"stac": {"a": {"url": "http://me:s3cret@127.0.0.1"}}}',
    'stac.a.url: give credentials in their own fields',
  ],
  ['{"maxar": {"password": "s3cret"}}', 'maxar.username: is required'],
])('%j is rejected without being quoted', (text, reason) => {
  const read = () => readProviders(providersFile(text))
  expect(read).toThrow(reason)
  expect(read).not.toThrow('s3cret')
})
