/** No sensor's radiance fits in 16 bits at a finer scale. Planet uses such scales for reflectance. */
export const FINEST_RADIANCE_SCALE = 2e-4

/**
 * The factor from a band's physical value to top-of-atmosphere reflectance. Radiance is in W/(m² sr µm), irradiance in
 * W/(m² µm) at 1 AU, and the sun's elevation in degrees.
 */
export function reflectancePerUnit(
  scale: number,
  irradiance: number,
  sunElevation: number,
  time: number,
): number {
  return scale <= FINEST_RADIANCE_SCALE ? 1 : reflectancePerRadiance(irradiance, sunElevation, time)
}

export function reflectancePerRadiance(irradiance: number, sunElevation: number, time: number): number {
  const daysSince2000 = (time - Date.UTC(2000, 0, 1, 12)) / 86_400_000
  const meanAnomaly = ((357.529 + 0.98560028 * daysSince2000) * Math.PI) / 180
  const sunDistance = 1.00014 - 0.01671 * Math.cos(meanAnomaly) - 0.00014 * Math.cos(2 * meanAnomaly)
  return (Math.PI * sunDistance ** 2) / (irradiance * Math.sin((sunElevation * Math.PI) / 180))
}
