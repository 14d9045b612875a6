export interface Workload {
  pixels: number
  /** For each input: the bands besides dataMask, and the samples that a pixel has. */
  inputs: { bands: number; samples: number }[]
}

/** How many values a script is given. */
export function valuesOf({ pixels, inputs }: Workload): number {
  return (
    pixels * inputs.reduce((sum, { bands, samples }) => sum + Math.max(1, bands) * Math.max(1, samples), 0)
  )
}

/** Sentinel Hub's formula: one unit is 512 × 512 pixels of three bands. Each API has its own minimum. */
export function processingUnits(workload: Workload, formatFactor = 1): number {
  const area = Math.max(0.01, workload.pixels / 512 ** 2)
  return ((area * valuesOf({ ...workload, pixels: 1 })) / 3) * formatFactor * workload.inputs.length
}
