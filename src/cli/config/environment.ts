import { type Command, InvalidArgumentError } from 'commander'
import { messageOf } from '../../errors.js'

/** Fills each flag that was not given from its variable: `--no-worker` from `SWATH_NO_WORKER`. */
export function applyEnvironment(command: Command, environment: NodeJS.ProcessEnv): void {
  for (const option of command.options) {
    const variable = `SWATH_${option.name().replaceAll('-', '_').toUpperCase()}`
    const text = environment[variable]?.trim()
    const key = option.attributeName()
    if (!text || command.getOptionValueSource(key) === 'cli') continue
    try {
      const parse = (previous: unknown, value: string) => option.parseArg?.(value, previous) ?? value
      const value = !option.required
        ? parseBoolean(text) !== option.negate
        : Array.isArray(option.defaultValue)
          ? text.split(/\s*,\s*/).reduce<unknown>(parse, [])
          : parse(undefined, text)
      command.setOptionValueWithSource(key, value, 'env')
    } catch (error) {
      throw new Error(`${variable} is invalid. ${messageOf(error)}`)
    }
  }
}

function parseBoolean(text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text)) return true
  if (/^(0|false|no|off)$/i.test(text)) return false
  throw new InvalidArgumentError('Expected true or false.')
}

/** Parser for a flag that may be given many times. Its variable holds a comma-separated list. */
export const repeatable = (value: string, previous: string[]): string[] => [...previous, value]

export const numberFrom =
  (min: number, max: number, { whole = true } = {}) =>
  (text: string): number => {
    const value = text.trim() === '' ? Number.NaN : Number(text)
    if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value
    throw new InvalidArgumentError(`Expected a ${whole ? 'whole ' : ''}number from ${min} to ${max}.`)
  }

export const oneOf =
  (...choices: string[]) =>
  (text: string): string => {
    if (choices.includes(text)) return text
    throw new InvalidArgumentError(`Expected one of ${choices.join(', ')}.`)
  }

export function httpUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined
  if (!url || !/^https?:$/.test(url.protocol))
    throw new InvalidArgumentError('Expected an http:// or https:// URL.')
  return (url.origin + url.pathname).replace(/\/+$/, '')
}
