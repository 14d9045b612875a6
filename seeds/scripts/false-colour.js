//VERSION=3
// False colour: vegetation in red
function setup() {
  return { input: ['B03', 'B04', 'B08', 'dataMask'], output: { bands: 4 } }
}

function evaluatePixel({ B03, B04, B08, dataMask }) {
  return [2 * B08, 3 * B04, 3 * B03, dataMask]
}
