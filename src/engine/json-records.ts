/** One JSON value of a file, not yet parsed, or the reason why it has no text. */
export type JsonRecord = {
  line: number
  /** Whether it is an element of a list of records. */
  inList: boolean
} & ({ text: string } | { error: string })

const [LF, CR, SPACE, QUOTE, COMMA, BACKSLASH] = Buffer.from('\n\r ",\\')
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('[]{}')
const ENDS_PLAIN_TEXT = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number([QUOTE, BACKSLASH, LF, CR].includes(byte)),
)
const UTF8 = new TextDecoder('utf-8', { fatal: true })
/** Concatenated files can have a byte order mark in the middle. */
const BYTE_ORDER_MARK = Buffer.from('\ufeff')
const LIST_OF_RECORDS = /"(features|collections)"\s*:\s*$/
/** Enough bytes to hold that key. */
const ENDING = 64

/** The bytes of a record that is being read. */
class RecordBuffer {
  readonly line: number
  /** The nesting depth at which it starts and ends. */
  readonly depth: number
  readonly #maxBytes: number
  #parts: Buffer[] = []
  #size = 0

  constructor(line: number, depth: number, maxBytes: number) {
    this.#maxBytes = maxBytes
    this.line = line
    this.depth = depth
  }

  add(bytes: Buffer): void {
    this.#size += bytes.length
    if (this.#size <= this.#maxBytes) this.#parts.push(bytes)
  }

  ending(): string {
    return Buffer.concat(this.#parts.slice(-ENDING).map((part) => part.subarray(-ENDING))).toString('latin1')
  }

  finish(): JsonRecord {
    const place = { line: this.line, inList: this.depth > 0 }
    if (this.#size > this.#maxBytes) {
      return { ...place, error: `The record is larger than the limit of ${this.#maxBytes} bytes.` }
    }
    try {
      const bytes = this.#parts.length === 1 ? this.#parts[0] : Buffer.concat(this.#parts)
      return { ...place, text: UTF8.decode(bytes) }
    } catch {
      return { ...place, error: 'The text is not valid UTF-8. Save the file as UTF-8.' }
    }
  }
}

/**
 * Splits UTF-8 into JSON values, holding only one in memory. The elements of a top-level array, and of a
 * top-level object's `features` or `collections`, are records too. Their container comes last, with that list
 * empty. With `oneALine`, no value spans lines, so an invalid line does not affect other lines.
 */
export class RecordSplitter {
  readonly #oneALine: boolean
  readonly #maxBytes: number
  #line = 1
  #depth = 0
  #previous = 0
  #quoted = false
  #escaped = false
  #outer: RecordBuffer | undefined
  #element: RecordBuffer | undefined
  /** The depth of the elements of the list of records that we are in. */
  #listDepth: number | undefined
  #opensList = false

  constructor({ oneALine, maxBytes }: { oneALine: boolean; maxBytes: number }) {
    this.#maxBytes = maxBytes
    this.#oneALine = oneALine
  }

  push(chunk: Buffer): JsonRecord[] {
    const records: JsonRecord[] = []
    let start = 0
    const keepUpTo = (end: number) => {
      this.#openRecord?.add(chunk.subarray(start, end))
      start = end
    }

    for (let i = 0; i < chunk.length; i++) {
      if (this.#openRecord && this.#depth > this.#openRecord.depth && !this.#quoted)
        i = this.#skipInside(chunk, i)
      const byte = chunk[i] as number
      const previous = chunk[i - 1] ?? this.#previous
      if (byte === LF || byte === CR) {
        // A string cannot span lines, so this recovers from a missing quote.
        this.#quoted = this.#escaped = false
        if (this.#oneALine || this.#depth === 0) {
          keepUpTo(i)
          records.push(...this.end())
        }
        if (byte === CR || previous !== CR) this.#line++
      } else if (this.#quoted) {
        this.#quoted = this.#escaped || byte !== QUOTE
        this.#escaped = !this.#escaped && byte === BACKSLASH
      } else if (byte > (SPACE as number)) {
        if (this.#isBoundary(byte)) {
          keepUpTo(i)
          this.#before(byte, records)
        }
        if (byte === QUOTE) this.#quoted = true
        else if (byte === OPEN_OBJECT || byte === OPEN_LIST) this.#depth++
        else if ((byte === CLOSE_OBJECT || byte === CLOSE_LIST) && this.#depth > 0) this.#depth--
        else continue
        if (byte === QUOTE || this.#depth > 2) continue
        keepUpTo(i + 1)
        this.#after(byte, records)
      }
    }
    keepUpTo(chunk.length)
    this.#previous = chunk.at(-1) ?? this.#previous
    return records
  }

  /** Returns any incomplete record, so the parser can report the error. */
  end(): JsonRecord[] {
    const unfinished = this.#element ?? this.#outer
    const records = unfinished ? [unfinished.finish()] : []
    this.#outer = this.#element = this.#listDepth = undefined
    this.#depth = 0
    return records
  }

  get #openRecord(): RecordBuffer | undefined {
    return this.#listDepth === undefined ? this.#outer : this.#element
  }

  /** Skips bytes that cannot end a line or a record, or open a list of records. Never skips the chunk's last byte. */
  #skipInside(chunk: Buffer, from: number): number {
    const floor = (this.#openRecord as RecordBuffer).depth + 1
    const last = chunk.length - 1
    let depth = this.#depth
    let i = from
    for (; i < last; i++) {
      const byte = chunk[i]
      if (byte === QUOTE) {
        let end = i + 1
        while (end < last && !ENDS_PLAIN_TEXT[chunk[end] as number]) end++
        if (end === last || chunk[end] !== QUOTE) break
        i = end
      } else if (byte === OPEN_OBJECT || byte === OPEN_LIST) {
        if (depth === 1 && byte === OPEN_LIST) break
        depth++
      } else if (byte === CLOSE_OBJECT || byte === CLOSE_LIST) {
        if (depth === floor) break
        depth--
      } else if (byte === LF || byte === CR) break
    }
    this.#depth = depth
    return i
  }

  #isBoundary(byte: number): boolean {
    if (this.#depth === this.#listDepth) return true
    return this.#listDepth === undefined && (!this.#outer || (this.#depth === 1 && byte === OPEN_LIST))
  }

  /** Starts or ends a record before this byte. */
  #before(byte: number, records: JsonRecord[]): void {
    if (this.#listDepth === undefined) {
      if (!this.#outer && (byte === COMMA || BYTE_ORDER_MARK.includes(byte))) return
      this.#opensList = byte === OPEN_LIST && (!this.#outer || LIST_OF_RECORDS.test(this.#outer.ending()))
      this.#outer ??= new RecordBuffer(this.#line, 0, this.#maxBytes)
    } else if (byte === COMMA || byte === CLOSE_LIST) {
      if (this.#element) records.push(this.#element.finish())
      this.#element = undefined
      if (byte === CLOSE_LIST) this.#listDepth = undefined
    } else {
      this.#element ??= new RecordBuffer(this.#line, this.#depth, this.#maxBytes)
    }
  }

  /** Enters a list, or ends a record, after this bracket. */
  #after(byte: number, records: JsonRecord[]): void {
    if (this.#opensList) {
      this.#opensList = false
      this.#listDepth = this.#depth
    } else if (byte !== OPEN_OBJECT && byte !== OPEN_LIST && this.#depth === this.#openRecord?.depth) {
      records.push(this.#openRecord.finish())
      if (this.#element) this.#element = undefined
      else this.#outer = undefined
    }
  }
}
