import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { requestFor, script, valuesOf } from './imagery.js'

/** Writes files, given by their paths in the folder. */
export function fill(folder, files) {
  for (const [path, bytes] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), bytes)
  }
  return folder
}

export const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([path, bytes]) => [`${folder}/${path}`, bytes]))

/** Of the default `geotiff`. */
export const firstPixel = (client, type, band, bounds = { bbox: [500_000, 4_999_990, 500_010, 5_000_000] }) =>
  valuesOf(client, requestFor(type, script([band], `[s.${band}]`), { width: 1, bounds }))
