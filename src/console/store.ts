import { computed, effect, signal } from '@preact/signals'
import type { Polygon } from 'geojson'
import { createContext } from 'preact'
import { useContext } from 'preact/hooks'
import { type Api, path } from './api.js'
import type { OutputGrid } from './requests.js'
import { pause, resource } from './resource.js'
import { createScript } from './script/state.js'
import type { Account, Bbox, Collection, CollectionLayers, Scene, Settings } from './types.js'
import { allOf, parseView, printView, type Selection, timeRangeOf, type View } from './view.js'

const SCENES_PER_PAGE = 20
const NOTICE_MS = 6000

export interface Viewport extends OutputGrid {
  /** In WGS84. */
  degrees: Bbox
}

/** Notifies subscribers only when the contents change. */
function stable<T>(make: () => T) {
  const text = computed(() => JSON.stringify(make()))
  return computed<T>(() => JSON.parse(text.value))
}

export function createStore(api: Api, settings: Settings) {
  const view = signal(parseView(location.hash))
  const change = (changes: Partial<View>) => {
    view.value = { ...view.peek(), ...changes }
  }
  /** Increases when layers or keys are saved or deleted. */
  const revision = signal(0)
  const viewport = signal<Viewport>()
  const sceneLimit = signal(SCENES_PER_PAGE)
  const notice = signal<string>()

  const account = resource((signal) =>
    api.loggedIn.value ? api.json<Account>('/api/v1/account', { signal }) : undefined,
  )
  const collections = resource(async (signal) => {
    api.loggedIn.value
    const target = '/stac/collections?limit=1000'
    return (await api.json<{ collections: Collection[] }>(target, { signal })).collections
  })
  const collectionId = computed(() => {
    const ids = collections.value.value?.map(({ id }) => id)
    return view.value.collection || (ids?.includes('demo') ? 'demo' : ids?.[0])
  })
  const offer = resource((signal) => {
    const collection = collectionId.value
    revision.value
    api.loggedIn.value
    if (!collection) return undefined
    const found = api.json<CollectionLayers>(path`/api/v1/maps/${collection}`, { signal })
    return found.then((rest) => ({ ...rest, collection }))
  })
  /** Never the layers of the previously selected collection. */
  const shown = computed(() =>
    offer.value.value?.collection === collectionId.value ? offer.value.value : undefined,
  )
  const layer = computed(
    () => shown.value?.layers.find(({ id }) => id === view.value.layer) ?? shown.value?.layers[0],
  )
  const selection = stable((): Selection => {
    const { from, to, cloud, filter, item } = view.value
    return { from, to, cloud, filter, item }
  })

  const search = stable(() => {
    const { from = '..', to = '..' } = timeRangeOf(selection.value)
    const { cloud, filter } = selection.value
    return {
      collections: shown.value && [shown.value.collection],
      bbox: viewport.value?.degrees,
      datetime: from === to ? undefined : `${from}/${to}`,
      filter: allOf(filter, cloud && `"eo:cloud_cover" <= ${Number(cloud)} OR "eo:cloud_cover" IS NULL`),
      'filter-lang': 'cql2-text',
      fields: { exclude: ['assets', 'links'] },
      limit: sceneLimit.value,
    }
  })
  const scenes = resource((signal) => {
    const body = search.value
    if (!body.collections || !body.bbox) return undefined
    type Page = { features: Scene[]; links: { rel: string }[] }
    return pause(150, signal)
      .then(() => api.json<Page>('/stac/search', { body, signal }))
      .then(({ features, links }) => ({
        collection: body.collections?.[0] ?? '',
        features,
        more: links.some(({ rel }) => rel === 'next'),
      }))
  })

  const script = createScript({ api, view, change, shown, layer, selection, viewport })

  // Browsers limit the rate of history changes, and typing would exceed it.
  effect(() => {
    const hash = printView(view.value)
    const timer = setTimeout(() => history.replaceState(null, '', hash), 200)
    return () => clearTimeout(timer)
  })
  effect(() => {
    const timer = notice.value && setTimeout(() => (notice.value = undefined), NOTICE_MS)
    return () => clearTimeout(timer || undefined)
  })

  return {
    ...{ api, settings, view, change, revision, viewport, notice, script },
    ...{ account, collections, collectionId, offer, shown, layer, selection, scenes },
    loggingIn: signal(false),
    /** The scene under the pointer in the list. */
    hovered: signal<string>(),
    /** Setting it moves the map. In WGS84. */
    destination: signal<number[]>(),
    /** The point that was clicked, and the area that was drawn, in Web Mercator. */
    point: signal<number[]>(),
    area: signal<Polygon>(),
    drawing: signal(false),
    tiles: signal<{ loading: boolean; error?: string | undefined }>({ loading: false }),
    moreScenes: () => (sceneLimit.value += SCENES_PER_PAGE),
    openCollection(collection: string) {
      sceneLimit.value = SCENES_PER_PAGE
      change({ ...parseView(''), tab: view.peek().tab, collection })
    },
  }
}

export type Store = ReturnType<typeof createStore>

export const StoreContext = createContext<Store>(undefined as never)
export const useStore = (): Store => useContext(StoreContext)
