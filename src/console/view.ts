// What the URL keeps, so that a view can be reloaded and sent to someone.

export const TABS = ['Explore', 'Script', 'Layers', 'Activity'] as const

const FIELDS = [
  'tab',
  'collection',
  'layer',
  'from',
  'to',
  'cloud',
  'filter',
  'item',
  'at',
  'script',
] as const

/** An empty field is an absent one. `at` is zoom/latitude/longitude. */
export type View = Record<(typeof FIELDS)[number], string>

export function parseView(hash: string): View {
  const fields = new URLSearchParams(hash.slice(1))
  return Object.fromEntries(FIELDS.map((name) => [name, fields.get(name) ?? ''])) as View
}

export function printView(view: View): string {
  const fields = new URLSearchParams(FIELDS.flatMap((name) => (view[name] ? [[name, view[name]]] : [])))
  return `#${String(fields).replaceAll('%2F', '/')}`
}

/** Which scenes are shown. */
export type Selection = Pick<View, 'from' | 'to' | 'cloud' | 'filter' | 'item'>

const quoted = (text: string) => `'${text.replaceAll("'", "''")}'`

export function allOf(...filters: string[]): string | undefined {
  const given = filters.filter(Boolean)
  return given.length > 1 ? given.map((filter) => `(${filter})`).join(' AND ') : given[0]
}

export const timeRangeOf = ({ from, to }: Selection) => ({
  from: from ? `${from}T00:00:00Z` : undefined,
  to: to ? `${to}T23:59:59.999Z` : undefined,
})

/** For the Process API. */
export function dataFilterOf(selection: Selection) {
  const { from, to, cloud, filter, item } = selection
  return {
    timeRange: from || to ? timeRangeOf(selection) : undefined,
    maxCloudCoverage: cloud ? Number(cloud) : undefined,
    filter: allOf(filter, item && `id = ${quoted(item)}`),
  }
}

/** For tiles and WMS. */
export function queryOf({ from, to, cloud, filter, item }: Selection): Record<string, string> {
  const fields = { time: from || to ? `${from}/${to}` : '', maxcc: cloud, filter, item }
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value))
}
