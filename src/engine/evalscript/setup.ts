// Reads what `setup` declared, in any dialect, into one shape.
import { z } from 'zod'
import { scriptError } from './errors.js'
import type { Mosaicking } from './runtime/messages.js'

export const MAX_BANDS = 1000
const MAX_OUTPUTS = 100

const upperCase = <const T extends string>(...values: T[]) => z.string().toUpperCase().pipe(z.enum(values))

const sampleType = upperCase('AUTO', 'INT8', 'UINT8', 'INT16', 'UINT16', 'FLOAT32')
const mosaicking = upperCase('SIMPLE', 'ORBIT', 'TILE')
const name = z.string().min(1).max(256)
const names = z.array(name).max(MAX_BANDS)
const bandCount = z.int().min(0).max(MAX_BANDS)

export type SampleType = z.infer<typeof sampleType>

export interface ScriptInput {
  datasource?: string | undefined
  /** Units are in upper case, and absent where the collection's default applies. */
  bands: { name: string; units?: string | undefined }[]
  mosaicking: Mosaicking
  /** Whether tiles should carry `dataGeometry` and `dataEnvelope`. */
  bounds: boolean
}

export interface ScriptOutput {
  id: string
  bands: number
  bandNames?: string[] | undefined
  /** Absent where the script names none, since the default differs between APIs. */
  sampleType?: SampleType | undefined
  nodata?: number | undefined
}

export interface Setup {
  dialect: 'simple' | 'V1' | 'V2' | 'V3'
  inputs: ScriptInput[]
  outputs: ScriptOutput[]
}

const listOf = <T extends z.ZodType>(item: T, most: number) =>
  z.preprocess(
    (value) => (value === undefined || Array.isArray(value) ? value : [value]),
    z.array(item).max(most),
  )

const outputFields = {
  id: name.default('default'),
  sampleType: sampleType.optional(),
  // NaN and the infinities arrive as strings.
  nodataValue: z.union([z.number(), z.string()]).transform(Number).nullish(),
}

const v3Input = z
  .object({
    datasource: z.coerce.string().optional(),
    bands: listOf(name, MAX_BANDS),
    units: listOf(z.string().toUpperCase(), MAX_BANDS).optional(),
    mosaicking: mosaicking.optional(),
    metadata: z.array(z.string()).optional(),
  })
  .refine(({ bands, units }) => !units || units.length === 1 || units.length >= bands.length, {
    path: ['units'],
    message: 'Give one unit, or one for each band',
  })

const v3 = z.object({
  input: z.preprocess(
    (value) =>
      Array.isArray(value) && value.every((band) => typeof band === 'string') ? { bands: value } : value,
    listOf(v3Input, 100),
  ),
  output: listOf(
    z.object({
      ...outputFields,
      bands: z.union([bandCount, names], `Expected a number up to ${MAX_BANDS}, or a list of names`),
    }),
    MAX_OUTPUTS,
  ).default([]),
  mosaicking: mosaicking.default('SIMPLE'),
})

const v2 = z.object({
  components: names,
  output: listOf(z.object({ ...outputFields, componentCount: bandCount }), MAX_OUTPUTS),
  normalization: z.boolean().default(true),
  temporal: z.boolean().default(false),
  mosaicking: mosaicking.optional(),
})

const declaration = z.object({
  returned: z.looseObject({}).optional().catch(undefined),
  v1: z.looseObject({}),
  filtersScenes: z.boolean(),
})

/** Validates a value that a script returned. */
export function check<T>(schema: z.ZodType<T>, value: unknown, hook: string): T {
  const result = schema.safeParse(value)
  if (result.success) return result.data
  const { path, message } = result.error.issues[0]!
  throw scriptError(
    `The evalscript's ${hook} returned an invalid ${z.core.toDotPath(path) || 'result'}: ${message}.`,
  )
}

export function readSetup(declared: unknown): Setup {
  const { returned, v1, filtersScenes } = check(declaration, declared, 'setup')
  if (returned?.input !== undefined) return distinctOutputs(fromV3(returned))
  if (returned?.components !== undefined) return distinctOutputs(fromV2(returned, filtersScenes))
  if (v1.components === undefined) throw scriptError("The evalscript's setup must return { input, output }.")
  const asV2 = { components: v1.components, output: { componentCount: v1.componentCount ?? 3 } }
  return { ...fromV2(asV2, filtersScenes), dialect: 'V1' }
}

function fromV3(returned: unknown): Setup {
  const setup = check(v3, returned, 'setup')
  return {
    dialect: 'V3',
    inputs: setup.input.map(({ datasource, bands, units, mosaicking, metadata }) => ({
      datasource,
      bands: bands.map((name, i) => ({ name, units: units?.[i] ?? units?.[0] })),
      mosaicking: mosaicking ?? setup.mosaicking,
      bounds: metadata?.includes('bounds') ?? false,
    })),
    outputs: setup.output.map(({ id, bands, sampleType, nodataValue }) => ({
      id,
      ...(Array.isArray(bands) ? { bands: bands.length, bandNames: bands } : { bands }),
      sampleType,
      nodata: nodataValue ?? undefined,
    })),
  }
}

function fromV2(returned: unknown, filtersScenes: boolean): Setup {
  const { components, output, normalization, temporal, mosaicking } = check(v2, returned, 'setup')
  const bands = components.map((name) => ({ name, units: normalization ? undefined : 'DN' }))
  return {
    dialect: 'V2',
    // These scripts were marked as temporal outside their source, so `filterScenes` is the only sign of it.
    inputs: [
      { bands, mosaicking: mosaicking ?? (temporal || filtersScenes ? 'ORBIT' : 'SIMPLE'), bounds: false },
    ],
    outputs: output.map(({ id, componentCount, sampleType, nodataValue }) => ({
      id,
      bands: componentCount,
      // Under V2, INT8 holds 0 to 255.
      sampleType: sampleType === 'INT8' ? 'UINT8' : sampleType,
      nodata: nodataValue ?? undefined,
    })),
  }
}

function distinctOutputs(setup: Setup): Setup {
  const ids = setup.outputs.map(({ id }) => id)
  const repeated = ids.find((id, i) => ids.indexOf(id) !== i)
  if (repeated) throw scriptError(`The evalscript's setup declares the output "${repeated}" twice.`)
  return setup
}

/** The valid results of `updateOutput`. */
export const updatedOutputs = z.record(z.string(), z.object({ bands: z.union([bandCount, names]) }))
