import { type Column, sql } from 'drizzle-orm'
import { collections, items } from '../tables.js'
import { hasHostedValue, hostedValue, isHostedProperty } from './hosted-properties.js'
import { type Kind, member, type Operand, type PropertyMap } from './operands.js'

const column = (kind: Kind, value: Column): Operand => ({ kind, sql: sql`${value}`, required: value.notNull })

/** What free-text search reads. Line breaks keep a phrase from matching across two fields. */
function freeTextSql(id: Column, document: Column): Operand {
  const keywords = sql`(select string_agg(word, chr(10)) from jsonb_array_elements_text(cql2_array(${document} -> 'keywords')) as word)`
  return {
    kind: 'string',
    sql: sql`concat_ws(chr(10), ${id}, ${document} ->> 'title', ${document} ->> 'description', ${keywords})`,
  }
}

export const ITEM_PROPERTIES: PropertyMap = {
  period: [sql`${items.startAt}`, sql`${items.endAt}`],
  property(name) {
    switch (name) {
      case 'id':
        return column('string', items.id)
      case 'geometry':
      case 'geom':
        return column('geometry', items.geometry)
      case 'swath:text':
        return freeTextSql(items.id, items.properties)
      case 'collection': {
        const id = sql`(select ${collections.id} from ${collections} where ${collections.key} = ${items.collection})`
        return { kind: 'string', sql: id, required: true }
      }
    }
    // Assets are not kept as jsonb, so this reads the whole item.
    if (name.startsWith('assets.')) return member(sql`${items.body}::jsonb`, name)
    const key = name.replace(/^properties\./, '')
    const value = member(sql`${items.properties}`, key)
    if (key === 'datetime') return { ...column('timestamp', items.datetime), json: value.sql }
    if (isHostedProperty(key)) {
      const either = sql`coalesce(nullif(${value.sql}, 'null'), to_jsonb(${hostedValue(key)}))`
      return { kind: 'json', sql: either, equals: (text) => hasHostedValue(key, text) }
    }
    return key === 'eo:cloud_cover' ? { ...value, number: sql`${items.cloudCover}` } : value
  },
}

export const COLLECTION_PROPERTIES: PropertyMap = {
  period: [sql`${collections.startAt}`, sql`${collections.endAt}`],
  property(name) {
    switch (name) {
      case 'id':
        return column('string', collections.id)
      case 'geometry':
        return column('geometry', collections.geometry)
      case 'swath:text':
        return freeTextSql(collections.id, collections.properties)
      case 'datetime':
      case 'start_datetime':
        return column('timestamp', collections.startAt)
      case 'end_datetime':
        return column('timestamp', collections.endAt)
    }
    return member(sql`${collections.properties}`, name)
  },
}
