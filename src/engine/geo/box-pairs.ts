const CELLS = 2 ** 16

/** Spreads 16 bits to the even positions of 32. */
function spread(value: number): number {
  let bits = (value | (value << 8)) & 0x00ff00ff
  bits = (bits | (bits << 4)) & 0x0f0f0f0f
  bits = (bits | (bits << 2)) & 0x33333333
  return (bits | (bits << 1)) & 0x55555555
}

/** The boxes' indexes along a Z-order curve through their centres, so that neighbours in the list are close. */
function spatialOrder(boxes: number[], count: number): Float64Array {
  const cellsAlong = (axis: number) => {
    const centre = (i: number) => boxes[4 * i + axis]! + boxes[4 * i + axis + 2]!
    let [low, high] = [Infinity, -Infinity]
    for (let i = 0; i < count; i++) {
      low = Math.min(low, centre(i))
      high = Math.max(high, centre(i))
    }
    return (i: number) => spread(((centre(i) - low) / (high - low)) * (CELLS - 1))
  }
  const [column, row] = [cellsAlong(0), cellsAlong(1)]
  const keys = new Float64Array(count)
  for (let i = 0; i < count; i++) keys[i] = (column(i) + 2 * row(i)) * count + i
  return keys.sort().map((key) => key % count)
}

/**
 * Calls `visit` once for each two boxes that touch. `boxes` has four numbers for each: west, south, east, north. The
 * time grows with the number of such pairs, so it stops when `visit` returns false.
 */
export function forEachTouchingPair(boxes: number[], visit: (a: number, b: number) => boolean): void {
  const count = boxes.length / 4
  if (count < 2) return
  const order = spatialOrder(boxes, count)
  // A binary tree: node n holds nodes 2n and 2n + 1, and the boxes are the nodes from `count` on.
  const tree = new Float64Array(8 * count)
  for (let i = 0; i < 4 * count; i++) tree[4 * count + i] = boxes[4 * order[i >> 2]! + (i & 3)]!
  for (let at = 4 * count - 1; at >= 4; at--) {
    const child = 2 * at - (at & 3)
    tree[at] = at & 2 ? Math.max(tree[child]!, tree[child + 4]!) : Math.min(tree[child]!, tree[child + 4]!)
  }

  function join(a: number, b: number): boolean {
    const i = 4 * a
    const j = 4 * b
    if (tree[i]! > tree[j + 2]! || tree[j]! > tree[i + 2]!) return true
    if (tree[i + 1]! > tree[j + 3]! || tree[j + 1]! > tree[i + 3]!) return true
    const larger = Math.min(a, b)
    const other = Math.max(a, b)
    if (larger >= count) return visit(order[a - count]!, order[b - count]!)
    return join(2 * larger, other) && join(2 * larger + 1, other)
  }
  for (let node = 1; node < count; node++) if (!join(2 * node, 2 * node + 1)) return
}
