import { damagedImage, unsupported } from '../errors.js'

/** The file breaks the standard. The message completes "x.jp2 is damaged: …". */
export class Damaged extends Error {}

/** The file is valid, but too large or of a kind that we do not read. The message completes "x.jp2 has …". */
export class Unsupported extends Error {}

/** Runs a parser, and puts the name of the file in its errors. */
export async function withFileName<T>(href: string, where: string, parse: () => Promise<T>): Promise<T> {
  try {
    return await parse()
  } catch (error) {
    if (error instanceof Unsupported) throw unsupported(href, error.message)
    // Buffer throws this when a field lies outside its box or marker segment.
    const short = /^ERR_(OUT_OF_RANGE|BUFFER_OUT_OF_BOUNDS)$/.test(Object(error).code)
    if (!short && !(error instanceof Damaged)) throw error
    const reason = short ? 'a box or marker segment is too short' : (error as Damaged).message
    throw damagedImage(href, `${reason} (in ${where})`)
  }
}
