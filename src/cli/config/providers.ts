import { readFileSync, realpathSync } from 'node:fs'
import { messageOf } from '../../errors.js'
import { textOf, validate } from '../../platform/http/index.js'
import { ProviderSettings } from '../../services/dataimport/index.js'

/** Reads the --providers file, and also returns its real path. Errors never quote it, because it holds secrets. */
export function readProviders(file: string | undefined): { settings: ProviderSettings; path?: string } {
  if (file === undefined) return { settings: ProviderSettings.parse({}) }
  try {
    const settings = validate(ProviderSettings, parse(readFileSync(file)), 'settings')
    return { settings, path: realpathSync(file) }
  } catch (error) {
    throw new Error(`Cannot use ${file} as --providers: ${messageOf(error)}`)
  }
}

function parse(bytes: Buffer): unknown {
  let text = ''
  try {
    text = textOf(bytes)
    return JSON.parse(text)
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw new Error('Save it as UTF-8.')
    const position = /at position (\d+)/.exec(error.message)?.[1]
    const line = position && text.slice(0, Number(position)).split('\n').length
    throw new Error(`It is not valid JSON${line ? `: see line ${line}` : ''}.`)
  }
}
