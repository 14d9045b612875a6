// A script becomes a function that is called once for each request. Its globals, declared or not, turn into
// that call's variables: they are faster than real globals, and nothing of them outlives the request.
import type { Position } from './errors.js'
import type { ParsedScript, Place } from './parse.js'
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
    // Initialising from the global lets a script use a helper and then redefine it.
    ...script.assigns
      .filter((name) => !bands.includes(name))
      .map((name) => `var ${name} = ${script.reads.includes(name) ? `globalThis.${name}` : 'void 0'};`),
  ].join(' ')
  const body = `\n${instrument(script)}\n`
  // `eval` can be requested only once, so it is always requested here to keep it from the script.
  const evalSetup = `${script.evals.length > 0 ? 'var { run: eval, checkEvalSource: $swathCheckEval } = ' : ''}$swath.takeEval();`
  // The parameter hides the runtime's own `$swath`.
  if (script.simple)
    return `(function ($swath) { ${evalSetup} return { evaluatePixel($sample) { ${variables}${body}} } })`

  const hooks = HOOKS.map((name) => `${name}: typeof ${name} === 'function' ? ${name} : undefined`).join(', ')
  const v1 = 'var { setInputComponents, setOutputComponentCount } = $swath;'
  return `(function ($swath) { ${evalSetup} ${v1} ${variables} return function () {${body};return { ${hooks} } }() })`
}

/** What is added to a script's text, in order. None of it adds a line. */
function insertionsOf({ throws, evals }: ParsedScript): (Place & { text: string })[] {
  return [
    // A thrown string has no stack trace, so such a `throw` first records its position.
    ...throws.map(({ argument }, site) => ({ ...argument, text: `$swath.site = ${site}, ` })),
    ...evals.flatMap(({ start, end }) => [
      { ...start, text: '($swathCheckEval' },
      { ...end, text: ')' },
    ]),
  ].sort((a, b) => a.offset - b.offset)
}

function instrument(script: ParsedScript): string {
  const insertions = insertionsOf(script)
  const parts = insertions.map(
    ({ offset, text }, i) => text + script.source.slice(offset, insertions[i + 1]?.offset),
  )
  return script.source.slice(0, insertions[0]?.offset) + parts.join('')
}

/** Where in the script's own text something was thrown. */
export function locate(script: ParsedScript, { stack, site }: Thrown): Position | undefined {
  const frame = new RegExp(`^ +at (?:.*\\()?${FILENAME}:([1-9]\\d*):(\\d+)`, 'm').exec(stack ?? '')
  if (!frame) return site === undefined ? undefined : script.throws[site]?.statement
  const line = Number(frame[1])
  let column = Number(frame[2])
  for (const inserted of insertionsOf(script)) {
    if (inserted.line === line && inserted.column < column) {
      column = Math.max(inserted.column, column - inserted.text.length)
    }
  }
  return { line, column }
}
