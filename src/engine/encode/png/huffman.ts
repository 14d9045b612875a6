// Writes literals and matches as one DEFLATE block with codes of its own (RFC 1951, 3.2.7).

export const MAX_MATCH = 258
export const MAX_DISTANCE = 32_768

/** A token is a literal byte, or this. Its first half, of ten bits, is the byte or 256 more than the length. */
export const match = (length: number, distance: number): number => ((distance - 1) << 10) | (256 + length)

const END_OF_BLOCK = 256
const LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]

const lengthExtraBits = (length: number) => (length === MAX_MATCH ? 0 : 29 - Math.clz32((length - 3) | 4))
function lengthSymbol(length: number): number {
  const extra = lengthExtraBits(length)
  return length === MAX_MATCH ? 285 : 257 + 4 * extra + ((length - 3) >> extra)
}

/** Both take the distance minus one. */
const distanceExtraBits = (distance: number) => 30 - Math.clz32(distance | 2)
const distanceSymbol = (distance: number) =>
  2 * distanceExtraBits(distance) + (distance >> distanceExtraBits(distance))

/** Each symbol's code, in the order of writing, above four bits that give its length. */
type Codes = Int32Array

/** The block ends on a whole byte, so that another may follow it. */
export function huffmanBlock(tokens: Int32Array, last: boolean): Uint8Array {
  const { symbolCounts, distanceCounts } = countsOf(tokens)
  const symbols = codesFor(symbolCounts, 15)
  // With its extra bits, a distance must fit in one write.
  const distances = codesFor(distanceCounts, 11)
  const bits = new BitWriter(1024 + 6 * tokens.length)
  bits.write(Number(last) | (2 << 1), 3)
  writeTables(bits, symbols, distances)
  bits.writeTokens(tokens, symbols, distances)
  bits.writeCode(symbols[END_OF_BLOCK]!)
  if (!last) bits.writeEmptyBlock()
  return bits.bytes
}

function countsOf(tokens: Int32Array) {
  const symbolCounts = new Int32Array(286)
  const distanceCounts = new Int32Array(30)
  const firstHalves = new Int32Array(256 + MAX_MATCH + 1)
  for (let i = 0; i < tokens.length; i++) {
    const token = tokens[i]!
    firstHalves[token & 0x3ff]!++
    if (token > 255) distanceCounts[distanceSymbol(token >> 10)]!++
  }
  symbolCounts.set(firstHalves.subarray(0, 256))
  for (let length = 3; length <= MAX_MATCH; length++)
    symbolCounts[lengthSymbol(length)]! += firstHalves[256 + length]!
  symbolCounts[END_OF_BLOCK] = 1
  return { symbolCounts, distanceCounts }
}

function writeTables(bits: BitWriter, symbols: Codes, distances: Codes): void {
  const lengths = [...symbols, ...distances].map((code) => code & 15)
  const runs: { symbol: number; zeros?: number }[] = []
  for (let i = 0; i < lengths.length; ) {
    let zeros = 0
    while (zeros < 138 && lengths[i + zeros] === 0) zeros++
    runs.push(zeros >= 11 ? { symbol: 18, zeros } : { symbol: lengths[i]! })
    i += zeros >= 11 ? zeros : 1
  }
  const counts = new Int32Array(LENGTH_ORDER.length)
  for (const { symbol } of runs) counts[symbol]!++
  const codes = codesFor(counts, 7)

  bits.write(symbols.length - 257, 5)
  bits.write(distances.length - 1, 5)
  bits.write(LENGTH_ORDER.length - 4, 4)
  for (const symbol of LENGTH_ORDER) bits.write(codes[symbol]! & 15, 3)
  for (const { symbol, zeros } of runs) {
    bits.writeCode(codes[symbol]!)
    if (zeros) bits.write(zeros - 11, 7)
  }
}

/** Canonical Huffman codes, none longer than `limit`. */
function codesFor(counts: Int32Array, limit: number): Codes {
  // Decoders require a complete code, which needs two symbols.
  for (let i = 0; counts.filter(Boolean).length < 2; i++) counts[i] ||= 1
  let lengths = lengthsFor(counts)
  // Raising the rarest symbols flattens the tree, and costs almost nothing.
  for (let least = 2; lengths.some((length) => length > limit); least *= 4) {
    lengths = lengthsFor(counts.map((count) => count && Math.max(count, least)))
  }
  const codes = new Int32Array(counts.length)
  for (let length = 1, next = 0; length <= limit; length++, next <<= 1) {
    for (let symbol = 0; symbol < codes.length; symbol++) {
      if (lengths[symbol] === length) codes[symbol] = (reversed(next++, length) << 4) | length
    }
  }
  return codes
}

/** The depths of a Huffman tree. Its inner nodes are created in order of weight, so two queues replace a heap. */
function lengthsFor(counts: Int32Array): Uint8Array {
  const symbols = [...counts.keys()]
    .filter((symbol) => counts[symbol])
    .sort((a, b) => counts[a]! - counts[b]!)
  const weights = symbols.map((symbol) => counts[symbol]!)
  const parents = new Int32Array(2 * symbols.length - 1)
  let leaf = 0
  let innerNode = symbols.length
  const takeLightest = () => {
    const node =
      leaf < symbols.length && (innerNode === weights.length || weights[leaf]! <= weights[innerNode]!)
        ? leaf++
        : innerNode++
    parents[node] = weights.length
    return weights[node]!
  }
  while (weights.length < parents.length) weights.push(takeLightest() + takeLightest())

  const depths = new Uint8Array(parents.length)
  for (let node = parents.length - 2; node >= 0; node--) depths[node] = depths[parents[node]!]! + 1
  const lengths = new Uint8Array(counts.length)
  for (let i = 0; i < symbols.length; i++) lengths[symbols[i]!] = depths[i]!
  return lengths
}

function reversed(code: number, length: number): number {
  let result = 0
  for (let bit = 0; bit < length; bit++) result = (result << 1) | ((code >> bit) & 1)
  return result
}

/** The bits for each first half of a token, above five that give their number. */
function firstHalvesOf(symbols: Codes): Int32Array {
  const halves = new Int32Array(256 + MAX_MATCH + 1)
  for (let byte = 0; byte < 256; byte++) halves[byte] = ((symbols[byte]! >> 4) << 5) | (symbols[byte]! & 15)
  for (let length = 3; length <= MAX_MATCH; length++) {
    const code = symbols[lengthSymbol(length)]!
    const extraBits = lengthExtraBits(length)
    const extra = (length - 3) & ((1 << extraBits) - 1)
    halves[256 + length] = (((code >> 4) | (extra << (code & 15))) << 5) | ((code & 15) + extraBits)
  }
  return halves
}

/** Least significant bit first. Each write stores a whole word, which avoids a branch. */
class BitWriter {
  readonly #view: DataView
  #at = 0
  /** The bits of the unfinished byte, and their number. */
  #held = 0
  #count = 0

  constructor(capacity: number) {
    this.#view = new DataView(Buffer.allocUnsafeSlow(capacity).buffer)
  }

  get bytes(): Uint8Array {
    return new Uint8Array(this.#view.buffer, 0, this.#at + Math.sign(this.#count))
  }

  /** At most 24 bits. */
  write(value: number, length: number): void {
    const held = this.#held | (value << this.#count)
    const count = this.#count + length
    this.#view.setInt32(this.#at, held, true)
    this.#at += count >> 3
    this.#held = held >>> (count & 24)
    this.#count = count & 7
  }

  writeCode(code: number): void {
    this.write(code >> 4, code & 15)
  }

  /** `write`, twice for a match, with its state in registers. */
  writeTokens(tokens: Int32Array, symbols: Codes, distances: Codes): void {
    const firstHalves = firstHalvesOf(symbols)
    const view = this.#view
    let at = this.#at | 0
    let held = this.#held | 0
    let count = this.#count | 0
    for (let i = 0; i < tokens.length; i++) {
      const token = tokens[i]!
      const first = firstHalves[token & 0x3ff]!
      held |= (first >> 5) << count
      count = (count + (first & 31)) | 0
      if (token > 255) {
        view.setInt32(at, held, true)
        at = (at + (count >> 3)) | 0
        held >>= count & 24
        count &= 7
        const distance = token >> 10
        const extraBits = distanceExtraBits(distance)
        const code = distances[2 * extraBits + (distance >> extraBits)]!
        held |= ((code >> 4) | ((distance & ((1 << extraBits) - 1)) << (code & 15))) << count
        count = (count + (code & 15) + extraBits) | 0
      }
      view.setInt32(at, held, true)
      at = (at + (count >> 3)) | 0
      held >>= count & 24
      count &= 7
    }
    this.#at = at
    this.#held = held
    this.#count = count
  }

  /** As zlib's sync flush does. */
  writeEmptyBlock(): void {
    this.write(0, 3)
    this.write(0, -this.#count & 7)
    this.write(0, 16)
    this.write(0xffff, 16)
  }
}
