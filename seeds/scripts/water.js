//VERSION=3
// Open water, by NDWI
function setup() {
  return { input: ['B03', 'B08', 'dataMask'], output: { bands: 4 } }
}

function evaluatePixel({ B03, B08, dataMask }) {
  const grey = 1.8 * B08
  return index(B03, B08) > 0.1 ? [0.1, 0.45, 0.95, dataMask] : [grey, grey, grey, dataMask]
}
