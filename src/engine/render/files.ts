// Turns a render's outputs into files.
import { badRequest } from '../../errors.js'
import { checkFormat, createEncoder, type EncodeOptions } from '../encode/index.js'
import { MAX_JSON_VALUES, rawEncoder } from '../encode/raw.js'
import type { ByteSink } from '../files.js'
import { bytesPerSample } from '../raster/samples.js'
import { processingUnits } from './cost.js'
import type { Output, Render } from './render.js'

const FORMATS = {
  'image/png': { extension: 'png', format: 'png' },
  'image/jpeg': { extension: 'jpg', format: 'jpeg' },
  'image/tiff': { extension: 'tif', format: 'tiff' },
  'image/webp': { extension: 'webp', format: 'webp' },
  'application/json': { extension: 'json', format: 'json' },
  'application/octet-stream': { extension: 'bin', format: 'raw' },
} as const

export type MediaType = keyof typeof FORMATS
export const FILE_TYPES = Object.keys(FORMATS) as MediaType[]
export const USERDATA = 'userdata'

export interface FileSpec extends EncodeOptions {
  /** One of the script's outputs, or `userdata`. */
  id: string
  type: MediaType
  /** Makes a TIFF a Cloud Optimized GeoTIFF, with overviews. */
  cog?: boolean | undefined
}

export const extensionOf = ({ type }: FileSpec): string => FORMATS[type].extension

/** A file and the output that goes into it. `userdata` has none. */
export interface PlannedFile extends FileSpec {
  output: Output | undefined
}

const formatOf = ({ type, cog }: FileSpec) => (cog && type === 'image/tiff' ? 'cog' : FORMATS[type].format)

/** Throws if the script lacks one of these outputs, or a format cannot store its output. */
export function planFiles(render: Render, files: readonly FileSpec[]): PlannedFile[] {
  return files.map((file) => {
    if (file.id === USERDATA) return { ...file, output: undefined }
    const output = render.output(file.id, { legacyAuto: file.type === 'image/tiff' ? 'uint16' : 'uint8' })
    const format = formatOf(file)
    if (output.bands === 0) {
      const scenes = render.sceneCounts.found
      throw badRequest(`The output "${output.id}" has no bands. ${scenes} scenes were found.`, {
        details: { scenes },
      })
    }
    if (format === 'json' && output.bands * render.workload.pixels > MAX_JSON_VALUES) {
      throw badRequest(
        `JSON output is limited to ${MAX_JSON_VALUES} pixels × bands. Request image/tiff instead.`,
      )
    }
    if (format !== 'json' && format !== 'raw') checkFormat(format, output)
    return { ...file, output }
  })
}

/** Before compression. */
export function sizeOf(render: Render, files: readonly PlannedFile[]): number {
  const sizes = files.map(({ output }) => (output ? output.bands * bytesPerSample(output.dataType) : 0))
  return render.workload.pixels * sizes.reduce((sum, size) => sum + size, 0)
}

/** In processing units, before any API's minimum or discount. */
export function costOf(render: Render, files: readonly PlannedFile[]): number {
  const factors = files.map(({ type, output }) => {
    if (type === 'application/octet-stream') return 1.4
    return output?.dataType === 'float32' ? 2 : 1
  })
  return processingUnits(render.workload, Math.max(1, ...factors))
}

/** Runs the render once, and writes each file to the sink of the same index. */
export async function writeFiles(render: Render, files: readonly PlannedFile[], sinks: readonly ByteSink[]) {
  const images = files.flatMap(({ output, ...file }, i) => {
    if (!output) return []
    const format = formatOf(file)
    const layout = { ...output, grid: render.grid }
    const encoder =
      format === 'json' || format === 'raw'
        ? rawEncoder(format, layout, sinks[i]!)
        : createEncoder(format, layout, sinks[i]!, file)
    return { output, encoder }
  })
  try {
    for await (const { window, outputs } of render.blocks(images.map(({ output }) => output))) {
      for (const [k, { encoder }] of images.entries()) await encoder.write({ window, samples: outputs[k]! })
    }
    const userData = Buffer.from(images.length < files.length ? await render.finish() : '')
    for (const { encoder } of images) await encoder.end()
    for (const [i, { output }] of files.entries()) if (!output) await sinks[i]!(userData)
  } finally {
    await Promise.all(images.map(({ encoder }) => encoder.abort()))
  }
}
