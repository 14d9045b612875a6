import { MAX_RECORD_BYTES } from '../stac.js'

/** One JSON value of a file, not yet parsed, or the reason why it has no text. */
export type JsonRecord = { line: number; text: string } | { line: number; fault: string }

const [LF, CR, SPACE, QUOTE, COMMA, BACKSLASH] = Buffer.from('\n\r ",\\')
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('[]{}')
const ENDS_PLAIN_TEXT = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number([QUOTE, BACKSLASH, LF, CR].includes(byte)),
)
const UTF8 = new TextDecoder('utf-8', { fatal: true })
/** A byte order mark stands in the middle of files that were joined. */
const BYTE_ORDER_MARK = Buffer.from('\ufeff')
const LIST_OF_RECORDS = /"(features|collections)"\s*:\s*$/
/** Enough bytes to hold that key. */
const ENDING = 64

/** The bytes of a record that is being read. */
class Draft {
  readonly line: number
  /** The nesting depth at which it starts and ends. */
  readonly depth: number
  #parts: Buffer[] = []
  #size = 0

  constructor(line: number, depth: number) {
    this.line = line
    this.depth = depth
  }

  add(bytes: Buffer): void {
    this.#size += bytes.length
    if (this.#size <= MAX_RECORD_BYTES) this.#parts.push(bytes)
  }

  ending(): string {
    return Buffer.concat(this.#parts.slice(-ENDING).map((part) => part.subarray(-ENDING))).toString('latin1')
  }

  finish(): JsonRecord {
    const { line } = this
    if (this.#size > MAX_RECORD_BYTES) {
      return { line, fault: `The record is larger than the limit of ${MAX_RECORD_BYTES} bytes.` }
    }
    try {
      return {
        line,
        text: UTF8.decode(this.#parts.length === 1 ? this.#parts[0] : Buffer.concat(this.#parts)),
      }
    } catch {
      return { line, fault: 'The text is not valid UTF-8. Save the file as UTF-8.' }
    }
  }
}

/**
 * Cuts UTF-8 into JSON values while holding only one of them. The elements of a top-level array, and of
 * a top-level object's `features` or `collections`, are records too; what was around them comes last,
 * with that list empty. With `oneALine` no value spans lines, so a broken line spoils no other.
 */
export class RecordSplitter {
  readonly #oneALine: boolean
  #line = 1
  #depth = 0
  #previous = 0
  #quoted = false
  #escaped = false
  #outer: Draft | undefined
  #element: Draft | undefined
  /** The depth of the elements of the list of records that we are in. */
  #listDepth: number | undefined
  #opensList = false

  constructor({ oneALine }: { oneALine: boolean }) {
    this.#oneALine = oneALine
  }

  push(chunk: Buffer): JsonRecord[] {
    const records: JsonRecord[] = []
    let start = 0
    const keepUpTo = (end: number) => {
      this.#draft?.add(chunk.subarray(start, end))
      start = end
    }

    for (let i = 0; i < chunk.length; i++) {
      if (this.#draft && this.#depth > this.#draft.depth && !this.#quoted) i = this.#skipInside(chunk, i)
      const byte = chunk[i] as number
      const previous = chunk[i - 1] ?? this.#previous
      if (byte === LF || byte === CR) {
        // No string spans lines, so this recovers from a lost quote.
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

  /** Gives what is unfinished, for the parser to say what it lacks. */
  end(): JsonRecord[] {
    const unfinished = this.#element ?? this.#outer
    const records = unfinished ? [unfinished.finish()] : []
    this.#outer = this.#element = this.#listDepth = undefined
    this.#depth = 0
    return records
  }

  get #draft(): Draft | undefined {
    return this.#listDepth === undefined ? this.#outer : this.#element
  }

  /** Passes over bytes that cannot end a line or a record, or open a list of records. Never the chunk's last. */
  #skipInside(chunk: Buffer, from: number): number {
    const floor = (this.#draft as Draft).depth + 1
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

  /** Starts or ends a draft in front of this byte. */
  #before(byte: number, records: JsonRecord[]): void {
    if (this.#listDepth === undefined) {
      if (!this.#outer && (byte === COMMA || BYTE_ORDER_MARK.includes(byte))) return
      this.#opensList = byte === OPEN_LIST && (!this.#outer || LIST_OF_RECORDS.test(this.#outer.ending()))
      this.#outer ??= new Draft(this.#line, 0)
    } else if (byte === COMMA || byte === CLOSE_LIST) {
      if (this.#element) records.push(this.#element.finish())
      this.#element = undefined
      if (byte === CLOSE_LIST) this.#listDepth = undefined
    } else {
      this.#element ??= new Draft(this.#line, this.#depth)
    }
  }

  /** Enters a list, or ends a draft, behind this bracket. */
  #after(byte: number, records: JsonRecord[]): void {
    if (this.#opensList) {
      this.#opensList = false
      this.#listDepth = this.#depth
    } else if (byte !== OPEN_OBJECT && byte !== OPEN_LIST && this.#depth === this.#draft?.depth) {
      records.push(this.#draft.finish())
      if (this.#element) this.#element = undefined
      else this.#outer = undefined
    }
  }
}
