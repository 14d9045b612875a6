import fc from 'fast-check'

export const edgeValue = fc.oneof(
  fc.constantFrom(
    0,
    -1,
    0.5,
    1e308,
    2 ** 31,
    '',
    '\0',
    '\ud800',
    '../..',
    '__proto__',
    '0000-00-00T00:00:00Z',
    'x'.repeat(5000),
    null,
    [],
    {},
    [0, 0],
    [1e9, 1e9, 1e9],
    true,
  ),
  fc.jsonValue({ maxDepth: 2 }),
)

/** A JSON document with one value, at any depth, replaced. */
export function withEdgeValue(document, choice, value) {
  let count = 0
  JSON.stringify(document, (_, found) => ++count && found)
  let countdown = choice % count
  return JSON.parse(JSON.stringify(document, (_, found) => (countdown-- === 0 ? value : found)))
}
