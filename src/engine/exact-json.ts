// JSON.parse rounds 9223372036854775807 and turns 1.0 into 1. These functions keep such numbers by
// passing them through the native parser as strings that start with NUL, which PostgreSQL cannot
// store and so no accepted document holds.
import { badRequest } from '../errors.js'
import { MAX_JSON_DEPTH } from '../text.js'

export type JsonObject = Record<string, unknown>

const [QUOTE, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT, MINUS, ZERO = 0, NINE = 0] =
  new TextEncoder().encode('"[]{}-09')

const NUMERAL = /[-\d][\d.eE+-]*/y
/** Most numbers: short enough for a double, and spelled as it would be printed. */
const PLAIN_NUMBER = /(?![\d.-]{16}|-0(?!\.)|-?0\.0{6})-?\d+(?:\.\d*[1-9])?(?![\d.eE+-])/y
// A masked number in the position of a key would be accepted, and then printed as invalid JSON.
const COLON = /\s*:/y
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/
const MASKED = /"\\u0000([\d.eE+-]+)"/g

export const isJsonObject = (value: unknown): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

function parseMasking(text: string, masks: (number: string) => boolean): unknown {
  if (text.includes('\\u')) checkStorable(text)
  const masked = withMasks(text, masks)
  try {
    return JSON.parse(masked)
  } catch {
    throw notJson(text)
  }
}

function withMasks(text: string, masks: (number: string) => boolean): string {
  let masked = ''
  let copied = 0
  let depth = 0
  for (let i = 0; i < text.length; i++) {
    const char = text.charCodeAt(i)
    if (char === QUOTE) i = closingQuote(text, i)
    else if (char === CLOSE_LIST || char === CLOSE_OBJECT) depth--
    else if (char === OPEN_LIST || char === OPEN_OBJECT) {
      if (++depth > MAX_JSON_DEPTH)
        throw badRequest(`The JSON is nested deeper than the limit of ${MAX_JSON_DEPTH} levels.`)
    } else if (char === MINUS || (char >= ZERO && char <= NINE)) {
      PLAIN_NUMBER.lastIndex = i
      if (PLAIN_NUMBER.test(text)) {
        i = PLAIN_NUMBER.lastIndex - 1
        continue
      }
      const number = matchAt(NUMERAL, text, i) as string
      if (masks(number) && NUMBER.test(number) && !matchAt(COLON, text, i + number.length)) {
        checkRange(number)
        masked += `${text.slice(copied, i)}"\\u0000${number}"`
        copied = i + number.length
      }
      i += number.length - 1
    }
  }
  return masked + text.slice(copied)
}

function matchAt(sticky: RegExp, text: string, index: number): string | undefined {
  sticky.lastIndex = index
  return sticky.exec(text)?.[0]
}

function closingQuote(text: string, opening: number): number {
  for (let quote = text.indexOf('"', opening + 1); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0
    while (text[quote - backslashes - 1] === '\\') backslashes++
    if (backslashes % 2 === 0) return quote
  }
  return text.length
}

function checkRange(number: string): void {
  if (number.length > 400 || /e[+-]?\d{4}/i.test(number) || !Number.isFinite(Number(number))) {
    throw badRequest(`The number ${number.slice(0, 40)} is out of range.`)
  }
}

/** Parses the original text, so the position in the error message matches what was sent. */
function notJson(text: string): Error {
  try {
    JSON.parse(text)
  } catch (error) {
    return badRequest(`Not valid JSON: ${(error as Error).message}.`)
  }
  return badRequest('Not valid JSON.')
}

function checkStorable(text: string): void {
  const escapes = text.match(/\\ud[89ab]..\\ud[c-f]..|\\u....|\\./gi) ?? []
  const bad = escapes.find((sequence) => /^\\u(0000|d[89a-f]..)$/i.test(sequence))
  if (bad) throw badRequest(`A string contains ${bad}, which cannot be stored.`)
}

/** For documents to keep: `printExact` writes each number back as it was spelled. Do not compute with them. */
export const parseExact = (text: string): unknown =>
  parseMasking(text, (number) => String(Number(number)) !== number)

export function printExact(value: unknown): string {
  const text = JSON.stringify(value)
  return text.includes('\\u0000') ? text.replace(MASKED, '$1') : text
}

/** A number that `printExact` writes with exactly these digits. */
export const exactNumber = (digits: string | bigint): unknown => `\0${digits}`

/** Replaces each preserved number in the value with the result of `read`. */
function unmasked(value: unknown, read: (digits: string) => unknown): unknown {
  if (typeof value === 'string') return value.startsWith('\0') ? read(value.slice(1)) : value
  if (Array.isArray(value)) return value.map((member) => unmasked(member, read))
  if (!isJsonObject(value)) return value
  const copy = { ...value }
  for (const key of Object.keys(copy)) copy[key] = unmasked(copy[key], read)
  return copy
}

/** Converts preserved numbers in a result of `parseExact` to ordinary numbers. */
export const withNumbers = (value: unknown): unknown => unmasked(value, Number)

/** For requests: integers that a double would round become bigints. */
export const parseWithBigInts = (text: string): unknown =>
  unmasked(
    parseMasking(text, (number) => /^-?\d+$/.test(number) && !Number.isSafeInteger(Number(number))),
    BigInt,
  )

/** RFC 7386. */
export function mergePatch(target: unknown, patch: unknown): unknown {
  if (!isJsonObject(patch)) return patch
  const merged = new Map(isJsonObject(target) ? Object.entries(target) : [])
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key)
    else merged.set(key, mergePatch(merged.get(key), value))
  }
  return Object.fromEntries(merged)
}
