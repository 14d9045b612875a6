import { type Image, settle } from './image.js'

export interface Linear {
  gain: number
  offset: number
}

/** Applies a gain and an offset to the data of each band, and stores the result as `like` says. */
export function calibrate(
  image: Image,
  lines: readonly Linear[],
  like: Omit<Image, 'grid' | 'read'> = image,
): Image {
  return {
    ...like,
    grid: image.grid,
    async read(window) {
      return (await image.read(window)).map(({ values, mask }, b) => {
        const { gain, offset } = lines[b]!
        const scaled = new Float64Array(values.length)
        for (let i = 0; i < scaled.length; i++) scaled[i] = values[i]! * gain + offset
        return settle({ values: scaled, mask }, like, like.bands[b]!.fill)
      })
    },
  }
}

/** `lines` take each band's numbers to reflectance. */
export function toReflectance(image: Image, lines: readonly Linear[], scaleFactor: number): Image {
  const scaled = lines.map(({ gain, offset }) => ({ gain: gain * scaleFactor, offset: offset * scaleFactor }))
  const bands = image.bands.map(({ name }) => ({ name, scale: 1 / scaleFactor, fill: 0 }))
  return calibrate(image, scaled, { dataType: 'uint16', nodata: 0, bands })
}

/** From radiance in W/(m² sr µm) to reflectance at the top of the atmosphere. Irradiance is in W/(m² µm) at 1 AU. */
export function reflectancePerRadiance(irradiance: number, sunElevation: number, time: number): number {
  const daysSince2000 = (time - Date.UTC(2000, 0, 1, 12)) / 86_400_000
  const meanAnomaly = ((357.529 + 0.98560028 * daysSince2000) * Math.PI) / 180
  const sunDistance = 1.00014 - 0.01671 * Math.cos(meanAnomaly) - 0.00014 * Math.cos(2 * meanAnomaly)
  return (Math.PI * sunDistance ** 2) / (irradiance * Math.sin((sunElevation * Math.PI) / 180))
}
