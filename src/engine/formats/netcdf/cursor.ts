import { unreadable } from '../../../errors.js'
import { type StoredType, samplesOf, toMachineOrder } from '../../raster/stored-type.js'

export const damaged = (href: string, why: string) => unreadable(`${href} is damaged: ${why}.`)

/** Reads fields one after another. */
export class Cursor {
  readonly buffer: Buffer
  readonly #overrun: () => Error
  at = 0

  /** `overrun` makes the error for a field that ends after the bytes. */
  constructor(bytes: Uint8Array, overrun: () => Error) {
    this.buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
    this.#overrun = overrun
  }

  get remaining(): number {
    return this.buffer.length - this.at
  }

  skip(length: number): this {
    if (!(length >= 0 && length <= this.remaining)) throw this.#overrun()
    this.at += length
    return this
  }

  bytes(length: number): Buffer {
    return this.buffer.subarray(this.at, this.skip(length).at)
  }

  /** Little-endian. Exact up to 2⁵³, which no real address or size reaches. */
  uint(size: number): number {
    const start = this.at
    let value = 0
    for (let i = this.skip(size).at - 1; i >= start; i--) value = value * 256 + this.buffer[i]!
    return value
  }

  uintBigEndian(size: number): number {
    return this.bytes(size).reduce((value, byte) => value * 256 + byte, 0)
  }
}

/** Up to the first NUL. Older files use Latin-1, as in "°C". */
export function toText(bytes: Uint8Array): string {
  const end = bytes.indexOf(0)
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, end < 0 ? bytes.length : end)
  const text = buffer.toString()
  return text.includes('\uFFFD') ? buffer.toString('latin1') : text
}

/** Leaves `stored` unchanged. */
export function toSamples(stored: Uint8Array, type: StoredType) {
  const bytes = new Uint8Array(stored)
  toMachineOrder(bytes, type)
  return samplesOf(bytes, type)
}

/** An attribute with one value is that value, not a list. */
export const attributeOf = <T>(values: T[]): T | T[] => (values.length === 1 ? values[0]! : values)
