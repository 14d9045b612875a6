// The schema of the --providers file. A provider is offered once its key is present.
import { z } from 'zod'

const Url = z
  .url({ protocol: /^https?$/, error: 'expected an http or https URL' })
  .refine((url) => !/^[^/]*\/\/[^/]*@/.test(url), 'give credentials in their own fields, not in the URL')
  .transform((url) => url.replace(/\/+$/, ''))
/** A key with a line break would make `fetch` throw an error that quotes it. */
const Secret = z
  .string()
  .trim()
  .regex(/^[ -~]+$/, 'expected one line of ASCII text')
const airbusHost = (name: string) => Url.default(`https://${name}.api.oneatlas.airbus.com`)

const Catalog = z
  .strictObject({
    url: Url,
    token: Secret.optional(),
    oauth: z.strictObject({ tokenUrl: Url, clientId: z.string(), clientSecret: Secret }).optional(),
  })
  .refine(({ token, oauth }) => !(token && oauth), 'give token or oauth, not both')

const Planet = z.strictObject({ url: Url.default('https://api.planet.com'), apiKey: Secret.optional() })

const Airbus = z.strictObject({
  apiKey: Secret,
  authUrl: airbusHost('authenticate.foundation'),
  searchUrl: airbusHost('search.foundation'),
  dataUrl: airbusHost('data'),
  accessUrl: airbusHost('access.foundation'),
})

const Maxar = z.strictObject({
  username: z.string().min(1),
  password: z.string().min(1),
  clientId: z.string().default('mgp'),
  authUrl: Url.default('https://account.maxar.com'),
  url: Url.default('https://api.maxar.com'),
  ordering: z
    .strictObject({
      bucket: z.string(),
      deliveredStatus: z.string().min(1),
      failedStatuses: z.array(z.string()).min(1),
      pipeline: z
        .string()
        .regex(/^[\w-]+$/)
        .default('view-ready-ortho'),
      settings: z.looseObject({}).default({}),
    })
    .optional(),
})

export const ProviderSettings = z.strictObject({
  stac: z.record(z.string().regex(/^[\w-]{1,64}$/), Catalog).default({}),
  planet: Planet.optional(),
  airbus: Airbus.optional(),
  maxar: Maxar.optional(),
  /** Between two status checks of a provider's order. */
  orderPollSeconds: z.number().min(0.05).max(3600).default(30),
  /** Between two searches for a subscription. */
  subscriptionPollSeconds: z.number().min(0.05).max(604_800).default(3600),
  /** How long after the end of its time range a subscription waits for products that are published late. */
  lateDays: z.number().min(0).max(3650).default(14),
})

export type ProviderSettings = z.infer<typeof ProviderSettings>
export type CatalogSettings = z.infer<typeof Catalog>
export type PlanetSettings = z.infer<typeof Planet>
export type AirbusSettings = z.infer<typeof Airbus>
export type MaxarSettings = z.infer<typeof Maxar>
