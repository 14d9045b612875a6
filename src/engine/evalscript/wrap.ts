// A script becomes a function that is called once for each request. Its globals, declared or not, turn into
// that call's variables: they are faster than real globals, and nothing of them outlives the request.
import type { Position } from './errors.js'
import type { ParsedScript } from './parse.js'
import type { Thrown } from './runtime/messages.js'

export const FILENAME = 'evalscript'

const HOOKS = [
  'setup',
  'evaluatePixel',
  'filterScenes',
  'preProcessScenes',
  'updateOutput',
  'updateOutputMetadata',
]

/** `bands` are the variables that a simple script gets from each sample. The script starts on the second line. */
export function wrap(script: ParsedScript, bands: readonly string[] = []): string {
  const variables = [
    ...bands.map((name) => `var ${name} = $sample.${name};`),
    // Starting from the global lets a script use a helper and then take over its name.
    ...script.assigns
      .filter((name) => !bands.includes(name))
      .map((name) => `var ${name} = ${script.reads.includes(name) ? `globalThis.${name}` : 'void 0'};`),
  ].join(' ')
  const body = `\n${markThrows(script)}\n`
  // The parameter hides the runtime's own `$swath`.
  if (script.simple) return `(function ($swath) { return { evaluatePixel($sample) { ${variables}${body}} } })`

  const hooks = HOOKS.map((name) => `${name}: typeof ${name} === 'function' ? ${name} : undefined`).join(', ')
  const v1 = 'var { setInputComponents, setOutputComponentCount } = $swath;'
  return `(function ($swath) { ${v1} ${variables} return function () {${body};return { ${hooks} } }() })`
}

const marker = (site: number) => `$swath.site = ${site}, `

/** A thrown string has no stack trace, so such a `throw` first says which one it is. */
function markThrows({ source, throws }: ParsedScript): string {
  const cuts = throws.map(({ argument }) => argument.offset)
  return [0, ...cuts].map((from, i) => (i > 0 ? marker(i - 1) : '') + source.slice(from, cuts[i])).join('')
}

/** Where in the script's own text something was thrown. */
export function locate({ throws }: ParsedScript, { stack, site }: Thrown): Position | undefined {
  const frame = new RegExp(`^ +at (?:.*\\()?${FILENAME}:([1-9]\\d*):(\\d+)`, 'm').exec(stack ?? '')
  if (!frame) return site === undefined ? undefined : throws[site]?.statement
  const line = Number(frame[1])
  let column = Number(frame[2])
  for (const [i, { argument }] of throws.entries()) {
    if (argument.line === line && argument.column < column) column -= marker(i).length
  }
  return { line, column }
}
