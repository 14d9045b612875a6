//VERSION=3
// True colour
function setup() {
  return { input: ['B02', 'B03', 'B04', 'dataMask'], output: { bands: 4 } }
}

// The power lifts dark land without burning out roofs and clouds.
const brighten = (reflectance) => Math.pow(2.8 * reflectance, 0.75)

function evaluatePixel({ B02, B03, B04, dataMask }) {
  return [brighten(B04), brighten(B03), brighten(B02), dataMask]
}
