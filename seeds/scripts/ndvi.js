//VERSION=3
// NDVI with a colour ramp
function setup() {
  return { input: ['B04', 'B08', 'dataMask'], output: { bands: 4 } }
}

const ramp = new ColorRampVisualizer([
  [-0.2, 0x2b5d8c],
  [0.1, 0xd9c7a0],
  [0.5, 0xa8c256],
  [0.9, 0x0b4d1c],
])

function evaluatePixel({ B04, B08, dataMask }) {
  const [red, green, blue] = ramp.process(index(B08, B04))
  return [red, green, blue, dataMask]
}
