// What a collection's owner can set beside its STAC document. No ingestion or rescan changes these.
import { z } from 'zod'
import { mergePatch } from '../../engine/exact-json.js'
import { ALL_BANDS } from '../../engine/image/item.js'
import { UNIT_NAMES } from '../../engine/image/units.js'
import { validate } from '../../platform/http/index.js'

const MAX_BANDS = 1000
const MAX_ALIASES = 20

const Name = z
  .string()
  .min(1)
  .max(256)
  .refine((name) => !/[\p{Cc}\p{Cs}]/u.test(name), 'a name cannot contain a control character')
const BandName = Name.refine((name) => name !== 'dataMask', 'dataMask is not a stored band')

const BandSchema = z
  .strictObject({
    scale: z.number().refine((scale) => scale !== 0, 'a scale cannot be 0'),
    offset: z.number(),
    nodata: z.union(
      [z.number(), z.enum(['nan', 'inf', '-inf', 'none'])],
      'expected a number, "nan", "inf", "-inf" or "none"',
    ),
    unit: z.enum(UNIT_NAMES).describe('The unit of stored × scale + offset'),
    commonName: BandName,
    aliases: z.array(BandName).max(MAX_ALIASES),
  })
  .partial()

const BandsSchema = z
  .record(BandName, BandSchema)
  .refine((bands) => Object.keys(bands).length <= MAX_BANDS, `expected at most ${MAX_BANDS} bands`)
  .superRefine((bands, context) => {
    const taken = new Map<string, string>()
    for (const [key, { commonName, aliases = [] }] of Object.entries(bands)) {
      for (const name of commonName ? [commonName, ...aliases] : aliases) {
        const other = taken.get(name) ?? key
        taken.set(name, key)
        if (key !== ALL_BANDS && other === key) continue
        const message = `the name "${name}" would mean more than one band`
        context.addIssue({ code: 'custom', path: [key], message })
      }
    }
  })

const ProcessingSchema = z
  .strictObject({
    backCoeff: z.enum(['BETA0', 'SIGMA0_ELLIPSOID', 'GAMMA0_ELLIPSOID', 'GAMMA0_TERRAIN']),
    orthorectify: z.boolean(),
    demInstance: Name,
    radiometricTerrainOversampling: z.number().positive(),
    egm: z.boolean().describe('Whether heights are already over the ellipsoid'),
    view: z.enum(['NADIR', 'OBLIQUE']),
    minQa: z.number().min(0).max(100),
  })
  .partial()

export const BasicSettingsSchema = z.strictObject({
  /** Anyone may browse, search and download it. */
  public: z.boolean(),
  /** What a script gets when it names no units. REFLECTANCE applies to optical bands that declare a scale. */
  defaultUnits: z.enum(['DN', 'REFLECTANCE', 'PHYSICAL']),
  /**
   * Where scenes overlap, `cover` uses the top scene inside its cover geometry, and `fill` fills its no-data
   * from the next.
   */
  mosaicRule: z.enum(['cover', 'fill']),
})

const SettingsSchema = BasicSettingsSchema.extend({
  /** By band name, or `*` for all bands. These outrank what items and files state. */
  bands: BandsSchema.optional(),
  /** How the stored pixels were processed, under the names of the Process API's options. */
  processing: ProcessingSchema.optional(),
})

export type BasicSettings = z.infer<typeof BasicSettingsSchema>
export type CollectionSettings = z.infer<typeof SettingsSchema>

const removable = ({ shape }: z.ZodObject) =>
  z
    .strictObject(Object.fromEntries(Object.entries(shape).map(([name, field]) => [name, field.nullable()])))
    .nullish()

/** A JSON merge patch, in which null removes a field. */
export const SettingsPatchSchema = BasicSettingsSchema.partial().extend({
  bands: z.record(BandName, removable(BandSchema)).nullish(),
  processing: removable(ProcessingSchema),
})

export const settingsOf = (collection: CollectionSettings): CollectionSettings =>
  SettingsSchema.strip().parse(collection)

export const patchSettings = (current: CollectionSettings, patch: object): CollectionSettings =>
  validate(SettingsSchema, mergePatch(settingsOf(current), patch), 'settings')
