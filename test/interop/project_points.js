// Reads lines of [source CRS, target CRS, points]. Writes for each the points in the target, or the message that rejects it.
import { createInterface } from 'node:readline'
import { parseCrs, projection } from '../../dist/engine/geo/crs.js'

for await (const line of createInterface({ input: process.stdin })) {
  const [source, target, points] = JSON.parse(line)
  try {
    const crs = parseCrs(target)
    const project = projection(parseCrs(source), crs)
    console.log(JSON.stringify({ crs, points: points.map((point) => project(...point)) }))
  } catch (error) {
    if (error.status !== 400) throw error
    console.log(JSON.stringify({ rejected: error.message }))
  }
}
