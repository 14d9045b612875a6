// The URL parameters that all map protocols share.
import { z } from 'zod'
import { parseCql2, printCql2 } from '../../../engine/cql2/index.js'
import { validate } from '../../../platform/http/index.js'
import { DataSchema, EndSchema, StartSchema } from '../../process/index.js'
import type { Selection } from '../layers/schemas.js'

/** The first and last millisecond of a year, a month, a day, or a time, at the precision given. */
function periodOf(text: string): [number, number] | undefined {
  const [, year, month] = /^(\d{4})(?:-(\d\d))?$/.exec(text) ?? []
  if (year) {
    const start = StartSchema.safeParse(`${year}-${month ?? '01'}-01`).data
    return start === undefined ? undefined : [start, Date.UTC(Number(year), Number(month ?? 12)) - 1]
  }
  // A plus sign in a URL arrives as a space.
  const time = text.replace(/ (\d\d:\d\d)$/, '+$1')
  const [start, end] = [StartSchema.safeParse(time).data, EndSchema.safeParse(time).data]
  if (start === undefined || end === undefined) return undefined
  // Clients with a time slider send the listed days as midnight times.
  if (/T00:00:00(\.0+)?Z?$/.test(time)) return [start, start + 86_399_999]
  return [start, end === start && !time.includes('.') ? end + 999 : end]
}

const OPEN = /^(|\.\.|current|present|default)$/i

const Time = z.string().transform((text, context) => {
  const [first = '', second] = text.split('/')
  const [start, end] = [first, second ?? first].map((part) => (OPEN.test(part) ? [] : periodOf(part)))
  // At the end of a range, midnight means that instant, not the whole day.
  const to = second?.includes('T00:00:00') ? end?.[0] : end?.[1]
  if (!start || !end) context.addIssue('Expected a time or a range, such as 2024-05-18 or 2024-05/2024-07')
  else if ((start[0] ?? -Infinity) > (to ?? Infinity)) context.addIssue('The range ends before it starts')
  return { from: start?.[0], to }
})

export const Numeral = z.string().trim().min(1).transform(Number).pipe(z.number('Expected a number'))
export const Whole = Numeral.pipe(z.int().min(0))

const { dataFilter, processing } = DataSchema.element.shape

export const ViewSchema = z.object({
  time: Time.optional().describe('A time or a range of times'),
  maxcc: Numeral.pipe(z.number().min(0).max(100)).optional().describe('The maximum cloud cover, in percent'),
  priority: dataFilter.unwrap().unwrap().shape.mosaickingOrder,
  ...processing.unwrap().unwrap().pick({ upsampling: true, downsampling: true }).shape,
  filter: z.string().optional().describe('CQL2 text'),
  item: z.string().optional().describe('Only this item'),
  quality: Whole.pipe(z.number().max(100)).optional().describe('Of JPEG and WebP'),
})

export type View = z.infer<typeof ViewSchema>

/** OGC's parameter names are case-insensitive, and an empty value counts as absent. */
export const fieldsOf = (search: URLSearchParams): Record<string, string> =>
  Object.fromEntries([...search].flatMap(([name, value]) => (value ? [[name.toLowerCase(), value]] : [])))

export const viewOf = (search: URLSearchParams): View => validate(ViewSchema, fieldsOf(search), 'query')

type Bound = number | null | undefined

const narrowerBound = (pick: typeof Math.min, a: Bound, b: Bound) =>
  a == null || b == null ? (a ?? b) : pick(a, b)

type Filter = NonNullable<Selection['dataFilter']>['filter']

/** Each filter is parsed separately, so that brackets in one cannot change the meaning of the other. */
function combineFilters(own: Filter, asked: string | undefined): Filter {
  if (own == null || own === '' || !asked) return asked || own
  return [own, asked].map((filter) => `(${printCql2(parseCql2(filter))})`).join(' AND ')
}

/** A view can narrow what a layer shows, but never widen it: the layer may be all that its owner has published. */
export function narrowed({ dataFilter, processing }: Selection, view: View): Selection {
  return {
    dataFilter: {
      ...dataFilter,
      filter: combineFilters(dataFilter?.filter, view.filter),
      timeRange: {
        from: narrowerBound(Math.max, dataFilter?.timeRange?.from, view.time?.from),
        to: narrowerBound(Math.min, dataFilter?.timeRange?.to, view.time?.to),
      },
      maxCloudCoverage: narrowerBound(Math.min, dataFilter?.maxCloudCoverage, view.maxcc),
      mosaickingOrder: view.priority ?? dataFilter?.mosaickingOrder,
    },
    processing: {
      ...processing,
      upsampling: view.upsampling ?? processing?.upsampling,
      downsampling: view.downsampling ?? processing?.downsampling,
    },
  }
}
