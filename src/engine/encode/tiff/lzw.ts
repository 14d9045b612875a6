const CLEAR = 256
const END = 257
const FIRST_FREE = 258
const LAST_CODE = 4093
const SLOT_BITS = 14

/** TIFF's LZW, whose codes come most significant bit first and widen one code early. */
export function lzw(bytes: Uint8Array): Uint8Array {
  const out = new Uint8Array(Math.ceil(bytes.length * 1.51) + 8)
  // An open-addressed table. A slot holds a string (its prefix's code and last byte) above its 12-bit code.
  const slots = new Int32Array(1 << SLOT_BITS)
  let written = 0
  let pending = CLEAR
  let pendingBits = 9
  let width = 9
  let next = FIRST_FREE
  let prefix = bytes[0]!
  for (let i = 1; i <= bytes.length; i++) {
    const byte = i < bytes.length ? bytes[i]! : 0
    const key = (prefix << 8) | byte
    let slot = Math.imul(key, 0x9e3779b1) >>> (32 - SLOT_BITS)
    let entry = slots[slot]!
    while (entry !== 0 && entry >>> 12 !== key) {
      slot = (slot + 1) & ((1 << SLOT_BITS) - 1)
      entry = slots[slot]!
    }
    if (entry !== 0 && i < bytes.length) {
      prefix = entry & 0xfff
      continue
    }
    pending = (pending << width) | prefix
    pendingBits += width
    for (; pendingBits >= 8; pendingBits -= 8) out[written++] = pending >>> (pendingBits - 8)
    prefix = byte
    slots[slot] = (key << 12) | next
    if (next++ === LAST_CODE) {
      pending = (pending << width) | CLEAR
      pendingBits += width
      slots.fill(0)
      next = FIRST_FREE
      width = 9
    } else if (next === 1 << width) width++
  }
  pending = (pending << width) | END
  for (pendingBits += width; pendingBits >= 8; pendingBits -= 8)
    out[written++] = pending >>> (pendingBits - 8)
  if (pendingBits > 0) out[written++] = pending << (8 - pendingBits)
  return out.subarray(0, written)
}
