//VERSION=3
// Each pixel on its greenest day, which leaves the clouds out
function setup() {
  return { input: ['B02', 'B03', 'B04', 'B08', 'dataMask'], output: { bands: 4 }, mosaicking: 'ORBIT' }
}

function evaluatePixel(samples) {
  let best
  for (const sample of samples) {
    if (!sample.dataMask) continue
    if (!best || index(sample.B08, sample.B04) > index(best.B08, best.B04)) best = sample
  }
  return best ? [4 * best.B04, 4 * best.B03, 4 * best.B02, 1] : [0, 0, 0, 0]
}
