/** A repeatable number from 0 to 1 for a lattice point. */
export function hash(x: number, y: number, seed: number): number {
  let bits = Math.imul(x, 0x27d4eb2d) ^ Math.imul(y, 0x165667b1) ^ Math.imul(seed + 1, 0x9e3779b1)
  bits = Math.imul(bits ^ (bits >>> 15), 0x85ebca6b)
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35)
  return ((bits ^ (bits >>> 16)) >>> 8) / 2 ** 24
}

export const mix = (a: number, b: number, share: number): number => a + (b - a) * share

/** Rises smoothly from 0 at `from` to 1 at `to`. */
export function ease(from: number, to: number, value: number): number {
  const t = Math.max(0, Math.min(1, (value - from) / (to - from)))
  return t * t * (3 - 2 * t)
}

/** Smooth, from 0 to 1, with features about one unit across. */
export function noise(x: number, y: number, seed: number): number {
  const i = Math.floor(x)
  const j = Math.floor(y)
  const across = ease(0, 1, x - i)
  const upper = mix(hash(i, j, seed), hash(i + 1, j, seed), across)
  const lower = mix(hash(i, j + 1, seed), hash(i + 1, j + 1, seed), across)
  return mix(upper, lower, ease(0, 1, y - j))
}

/** Noise with ever finer detail. Each octave is turned, which hides the lattice. */
export function fractal(x: number, y: number, seed: number, octaves: number): number {
  let sum = 0
  let total = 0
  for (let octave = 0, weight = 1, u = x, v = y; octave < octaves; octave++, weight /= 2) {
    sum += weight * noise(u, v, seed + octave)
    total += weight
    const turned = 1.6 * u + 1.2 * v
    v = 1.6 * v - 1.2 * u
    u = turned
  }
  return sum / total
}
