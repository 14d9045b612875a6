import type { CollectionFields, Fields } from '../../engine/image/item.js'
import type { Collection } from './store/collections.js'

const BAND_FIELD = /^(nodata|unit|bands|eo:bands|raster:.*)$/

export const isBandField = (name: string): boolean => BAND_FIELD.test(name)

/** A summary with one value states that value for every item. */
const onlyValue = (summary: unknown) =>
  Array.isArray(summary) && summary.length === 1 ? summary[0] : undefined

/** The parts of a collection that describe the bands of its items. The rest is not sent to a render thread. */
export function collectionFieldsOf({
  id,
  document,
  bands,
}: Pick<Collection, 'id' | 'bands'> & { document: Fields }): CollectionFields {
  const summaries: Fields = Object(document.summaries)
  const bandFields = (fields: Fields) => Object.entries(fields).filter(([name]) => isBandField(name))
  const summarized = bandFields(summaries).map(([name, summary]) => [
    name,
    name.endsWith('bands') ? summary : onlyValue(summary),
  ])
  const platforms = [summaries.platform, summaries.constellation].map(onlyValue)
  return {
    id,
    platform: platforms.filter((name) => typeof name === 'string').join(' '),
    overrides: bands,
    itemAssets: Object(document.item_assets),
    fields: Object.fromEntries(bandFields(document)),
    summaries: Object.fromEntries(summarized),
  }
}
