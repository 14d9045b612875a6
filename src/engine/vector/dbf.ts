// The dBASE table of a Shapefile.
import { isAscii } from 'node:buffer'
import { unreadable } from '../../errors.js'
import { decodeText } from '../../text.js'
import { isColumnRead } from './feature.js'

const [FIELD_BYTES, END_OF_FIELDS, DELETED] = [32, 0x0d, 0x2a]
/** The code pages that a table without a .cpg file states in its header. Windows-1252 is often a wrong default. */
const LANGUAGE_DRIVERS: Record<number, number> = {
  ...{ 1: 437, 2: 850, 8: 865, 19: 932, 31: 852, 36: 860, 38: 866, 77: 936, 78: 949, 79: 950, 80: 874 },
  ...{ 100: 852, 101: 866, 102: 865, 103: 861, 106: 737, 107: 857, 120: 950, 121: 949, 122: 936 },
  ...{ 123: 932, 124: 874, 125: 1255, 126: 1256, 200: 1250, 201: 1251, 202: 1254, 203: 1253, 204: 1257 },
}

export interface Table {
  length: number
  /** Undefined for a row that was deleted. */
  row(index: number): Record<string, unknown> | undefined
}

export function readDbf(bytes: Buffer, cpg: string | undefined): Table {
  if (bytes.length < FIELD_BYTES) throw unreadable('Its .dbf file is damaged.')
  const [length, start, rowBytes] = [bytes.readUInt32LE(4), bytes.readUInt16LE(8), bytes.readUInt16LE(10)]
  if (start + length * rowBytes > bytes.length) throw unreadable('Its .dbf file ends too early.')
  const encoding = encodingNamed(cpg?.trim() || String(LANGUAGE_DRIVERS[bytes[29]!] ?? ''))

  const fields: { name: string; numeric: boolean; from: number; to: number }[] = []
  for (
    let at = FIELD_BYTES, from = 1;
    at + FIELD_BYTES <= start && bytes[at] !== END_OF_FIELDS;
    at += FIELD_BYTES
  ) {
    const [name = ''] = bytes.toString('latin1', at, at + 11).split('\0')
    const to = from + bytes[at + 16]!
    if (isColumnRead(name))
      fields.push({ name, numeric: 'NF'.includes(String.fromCharCode(bytes[at + 11]!)), from, to })
    from = to
  }
  return {
    length,
    row(index) {
      const row = bytes.subarray(start + index * rowBytes, start + (index + 1) * rowBytes)
      if (row[0] === DELETED) return undefined
      const entries = fields.map(({ name, numeric, from, to }) => {
        const padded = row.subarray(from, to)
        const cell = padded.includes(0) ? padded.subarray(0, padded.indexOf(0)) : padded
        const text = isAscii(cell) ? cell.toString() : decodeText(cell, encoding)
        return [name, numeric ? numberIn(text.trim()) : text.trim()]
      })
      return Object.fromEntries(entries)
    },
  }
}

/** Programs write "UTF-8", "1252", "ANSI 1252", "CP1252" or "88591". */
function encodingNamed(name: string): string | undefined {
  const page = /^(?:ANSI|OEM|CP|Windows)?[ _-]?(\d+)$/i.exec(name)?.[1]
  const part = /^(?:ISO)?[ _-]?8859[ _-]?(\d+)$/i.exec(name)?.[1]
  if (part) return `iso-8859-${part}`
  if (page) return page === '65001' ? 'utf-8' : `cp${page}`
  return /^(System)?$/i.test(name) ? undefined : name
}

/** An empty number is blank, or filled with asterisks. */
function numberIn(text: string): number | bigint | undefined {
  const digits = /^(-?\d+)(?:\.0*)?$/.exec(text)?.[1]
  return digits ? BigInt(digits) : /\d/.test(text) ? Number(text.replace(',', '.')) : undefined
}
