import { isJsonObject, type JsonObject } from '../../../engine/exact-json.js'

/** As the client sent it: an absent `include` and an empty one mean different things. */
export interface Fields {
  include?: string[] | null | undefined
  exclude?: string[] | null | undefined
}

export interface FieldDefaults {
  /** The fields returned for an empty `include`. */
  minimal: string[]
  /** The fields that are added to any `include`. */
  always: string[]
  /** The fields that `exclude` is applied to when there is no `include`. */
  excludesFrom: 'everything' | 'minimal'
}

const IDENTITY = ['type', 'stac_version', 'id', 'collection']
const MINIMAL_ITEM = [
  ...IDENTITY,
  ...['geometry', 'bbox', 'links', 'assets'],
  ...['datetime', 'start_datetime', 'end_datetime'].map((name) => `properties.${name}`),
]

export const ITEM_FIELDS: FieldDefaults = {
  minimal: MINIMAL_ITEM,
  always: IDENTITY,
  excludesFrom: 'everything',
}
export const SENTINEL_HUB_FIELDS: FieldDefaults = {
  minimal: MINIMAL_ITEM,
  always: MINIMAL_ITEM,
  excludesFrom: 'minimal',
}
export const COLLECTION_FIELDS: FieldDefaults = {
  minimal: ['type', 'stac_version', 'id', 'description', 'license', 'extent', 'links'],
  always: ['id'],
  excludesFrom: 'everything',
}

/** The longest path that matches a member decides. If two are equally long, `include` is used. */
export function fieldSelector({ include, exclude }: Fields, defaults: FieldDefaults) {
  const everything =
    include === undefined && Boolean(exclude?.length) && defaults.excludesFrom === 'everything'
  const implied = everything ? [] : include?.length ? defaults.always : defaults.minimal
  const excludes = (path: string) => exclude?.some((other) => `${path}.`.startsWith(`${other}.`))
  const rules = new Map([
    ...implied.filter((path) => !excludes(path)).map((path) => [path, true] as const),
    ...(exclude ?? []).map((path) => [path, false] as const),
    ...(include ?? []).map((path) => [path, true] as const),
  ])
  const parents = new Set([...rules.keys()].flatMap(ancestorsOf))

  function select(object: JsonObject, prefix: string, inherited: boolean): JsonObject {
    const members = Object.entries(object).flatMap(([key, value]) => {
      const path = prefix + key
      const wanted = rules.get(path) ?? inherited
      if (!parents.has(path) || !isJsonObject(value)) return wanted ? [[key, value]] : []
      const part = select(value, `${path}.`, wanted)
      return wanted || Object.keys(part).length > 0 ? [[key, part]] : []
    })
    return Object.fromEntries(members)
  }
  return (document: JsonObject): JsonObject => select(document, '', everything)
}

const ancestorsOf = (path: string): string[] =>
  [...path.matchAll(/\./g)].map(({ index }) => path.slice(0, index))
