import { isBefore } from '../../../engine/cql2/index.js'
import { type JsonObject, printExact, withNumbers } from '../../../engine/exact-json.js'
import { badRequest, SwathError } from '../../../errors.js'
import { validate } from '../../../platform/http/index.js'
import { BudgetExceeded, GeometryBudget } from '../geometry-budget.js'
import { encodeFootprint, footprintOf } from '../spatial.js'
import { ItemSchema, parseItemTime } from '../stac.js'
import { boundsOfItem, type SpaceTimeBounds } from './bounds.js'
import { storedJson } from './stored-json.js'

export interface ItemRow {
  id: string
  datetime: string
  startAt: string
  endAt: string
  undated: boolean
  folder?: string | undefined
  bottom: number | null
  top: number | null
  reach: SpaceTimeBounds
  geometry: ReturnType<typeof encodeFootprint> | null
  properties: string
  body: string
}

/** Validates an item, which may come from `parseExact`, and computes its columns. */
export function itemRow(sent: JsonObject, collectionId: string, budget?: GeometryBudget): ItemRow {
  try {
    return buildRow(sent, collectionId, budget)
  } catch (error) {
    if (!isAboutItem(error) || typeof sent.id !== 'string') throw error
    const { status, code, message, details = {} } = error
    throw new SwathError(status, code, `Item "${sent.id.slice(0, 100)}": ${message}`, { details })
  }
}

const isAboutItem = (error: unknown): error is SwathError =>
  error instanceof SwathError && !(error instanceof BudgetExceeded)

function buildRow(sent: JsonObject, collectionId: string, budget?: GeometryBudget): ItemRow {
  const { type, id, collection, links, assets, properties } = sent
  const [geometry, bbox] = [withNumbers(sent.geometry), withNumbers(sent.bbox)]
  const checked = { type, id, collection, links, assets, properties, geometry, bbox }
  const item = validate(ItemSchema, checked, 'item')
  if (item.collection && item.collection !== collectionId) {
    throw badRequest(`It names the collection "${item.collection}", but was sent to "${collectionId}".`)
  }

  const [instant, start, end] = (['datetime', 'start_datetime', 'end_datetime'] as const).map((name) => {
    const text = item.properties[name]
    return text ? parseItemTime(text) : undefined
  })
  const datetime = instant ?? (end && start)
  if (!datetime) throw badRequest('It needs a datetime, or both a start_datetime and an end_datetime.')
  if (start && end && isBefore(end, start)) throw badRequest('Its end_datetime is before its start_datetime.')
  // Searches require the datetime to be within the period, but in some real items it is not.
  const startAt = start && isBefore(start, datetime) ? start : datetime
  const endAt = end && isBefore(datetime, end) ? end : datetime

  const footprint = item.geometry && footprintOf(item.geometry, item.bbox ?? undefined)
  const [, , bottom = null, , , top = null] = item.bbox?.length === 6 ? item.bbox : []
  return {
    id: item.id,
    datetime,
    startAt,
    endAt,
    undated: item.properties['swath:undated'] === true,
    bottom,
    top,
    reach: boundsOfItem(footprint, startAt, endAt),
    geometry: footprint && encodeFootprint(footprint, budget),
    properties: printExact(properties),
    body: storedJson({ ...sent, collection: collectionId, assets: assets ?? {} }),
  }
}

/** Returns the rows of the valid items, and an error for each invalid one. */
export function validateItems(sent: JsonObject[], collectionId: string) {
  const rows: ItemRow[] = []
  const rejected: { index: number; description: string }[] = []
  const budget = new GeometryBudget()
  sent.forEach((item, index) => {
    try {
      rows.push(itemRow(item, collectionId, budget))
    } catch (error) {
      if (!isAboutItem(error)) throw error
      rejected.push({ index, description: error.message })
    }
  })
  return { rows, rejected }
}
