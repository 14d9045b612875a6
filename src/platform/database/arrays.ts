// Array parameters in PostgreSQL's binary format. The text format is slower, because every quote in the JSON
// documents must be escaped and unescaped.
import { type SQL, sql } from 'drizzle-orm'

const HEADER_BYTES = 20

interface ElementType<T> {
  name: string
  oid: number
  lengthOf(value: T): number
  write(value: T, target: Buffer, offset: number): void
}

function arrayOf<T>({ name, oid, lengthOf, write }: ElementType<T>) {
  return (values: (T | null)[]): SQL => {
    const lengths = values.map((value) => (value === null ? -1 : lengthOf(value)))
    const bytes = Buffer.allocUnsafe(lengths.reduce((sum, n) => sum + 4 + Math.max(n, 0), HEADER_BYTES))
    // The header: one dimension, nulls allowed, and a lower bound of 1.
    let offset = [1, 1, oid, values.length, 1].reduce((at, field) => bytes.writeInt32BE(field, at), 0)
    values.forEach((value, i) => {
      const length = lengths[i] as number
      offset = bytes.writeInt32BE(length, offset)
      if (value === null) return
      write(value, bytes, offset)
      offset += length
    })
    return sql`${sql.param(bytes)}::${sql.raw(name)}[]`
  }
}

export const textArray = arrayOf<string>({
  name: 'text',
  oid: 25,
  lengthOf: (text) => Buffer.byteLength(text),
  write: (text, target, offset) => target.write(text, offset),
})

export const floatArray = arrayOf<number>({
  name: 'float8',
  oid: 701,
  lengthOf: () => 8,
  write: (value, target, offset) => target.writeDoubleBE(value, offset),
})

export const booleanArray = arrayOf<boolean>({
  name: 'boolean',
  oid: 16,
  lengthOf: () => 1,
  write: (value, target, offset) => target.writeUInt8(Number(value), offset),
})

export const bytesArray = arrayOf<Buffer>({
  name: 'bytea',
  oid: 17,
  lengthOf: (bytes) => bytes.length,
  write: (bytes, target, offset) => bytes.copy(target, offset),
})
