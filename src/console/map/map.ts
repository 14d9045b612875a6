import { computed, effect, untracked } from '@preact/signals'
import { ScaleLine, Zoom } from 'ol/control.js'
import type Polygon from 'ol/geom/Polygon.js'
import Draw from 'ol/interaction/Draw.js'
import { defaults } from 'ol/interaction/defaults.js'
import OlMap from 'ol/Map.js'
import { fromLonLat, toLonLat, transformExtent } from 'ol/proj.js'
import View from 'ol/View.js'
import { path } from '../api.js'
import type { Store } from '../store.js'
import type { Bbox, CollectionLayers, Scene } from '../types.js'
import { imageryLayer } from './imagery.js'
import { basemapLayers, footprintLayer, markLayer, markStyle } from './overlays.js'

const flat = (bbox: number[]) => (bbox.length === 6 ? bbox.filter((_, i) => i % 3 < 2) : bbox) as Bbox
const widthOf = ([west, , east]: Bbox) => (east - west + 360) % 360 || east - west

function fit(view: View, bbox: number[], duration = 0): void {
  const [west, south, east, north] = flat(bbox)
  const box = [west, Math.max(south, -85), east < west ? 180 : east, Math.min(north, 85)]
  view.fit(transformExtent(box, 'EPSG:4326', 'EPSG:3857'), {
    padding: [24, 24, 24, 24],
    maxZoom: 19,
    duration,
  })
}

/** The extent of the collection, or of its latest scene if scenes would be too small to see. */
async function initialExtent({ api }: Store, { collection, bbox }: CollectionLayers): Promise<number[]> {
  const target = path`/stac/collections/${collection}/items?limit=1`
  const page = await api.json<{ features: Scene[] }>(target).catch(() => undefined)
  const latest = page?.features[0]?.bbox
  return latest && widthOf(bbox) > 6 * widthOf(flat(latest)) ? latest : bbox
}

/** Keeps the map view and the URL in sync. */
function followView(map: OlMap, store: Store): void {
  const view = map.getView()
  const [zoom, latitude, longitude] = store.view.peek().at.split('/').map(Number.parseFloat)
  /** Until the view is set, the map shows the whole world. That view is not searched or saved in the URL. */
  let placed = Number.isFinite(Number(zoom) + Number(latitude) + Number(longitude))
  if (placed) {
    view.setCenter(fromLonLat([Number(longitude), Number(latitude)]))
    view.setZoom(Number(zoom))
  }

  function report() {
    const [width, height] = map.getSize() ?? []
    if (!placed || !width || !height) return
    const bbox = view.calculateExtent() as Bbox
    const degrees = transformExtent(bbox, 'EPSG:3857', 'EPSG:4326').map((value, i) => {
      const limit = i % 2 ? 90 : 180
      return Math.max(-limit, Math.min(value, limit))
    }) as Bbox
    store.viewport.value = { bbox, degrees, width: Math.round(width), height: Math.round(height) }
    const [x = 0, y = 0] = toLonLat(view.getCenter() ?? [])
    store.change({ at: `${view.getZoom()?.toFixed(2)}/${y.toFixed(5)}/${x.toFixed(5)}` })
  }
  map.on('moveend', report)

  const collection = computed(() => store.shown.value?.collection)
  effect(() => {
    const offer = collection.value && store.shown.peek()
    if (!offer || (placed && store.view.peek().at)) return
    store.point.value = store.area.value = undefined
    untracked(() => initialExtent(store, offer)).then((extent) => {
      if (collection.peek() !== offer.collection) return
      placed = true
      fit(view, extent)
      report()
    })
  })
  effect(() => {
    if (store.destination.value) fit(view, store.destination.value, 400)
  })
}

/** A click asks for pixel values, unless it is part of drawing an area. */
function takeInput(map: OlMap, { drawing, area, point }: Store): void {
  const draw = new Draw({ type: 'Polygon', style: markStyle(), stopClick: true })
  map.addInteraction(draw)
  effect(() => draw.setActive(drawing.value))
  draw.on('drawend', ({ feature }) => {
    area.value = { type: 'Polygon', coordinates: (feature.getGeometry() as Polygon).getCoordinates() }
    // Wait for the second click of a double click.
    setTimeout(() => (drawing.value = false), 300)
  })
  map.on('singleclick', ({ coordinate }) => {
    if (!drawing.value) point.value = coordinate
  })
  map.getTargetElement()?.addEventListener('keydown', ({ key, target, currentTarget }) => {
    if (key !== 'Enter' || target !== currentTarget) return
    if (drawing.value) draw.finishDrawing()
    else point.value = map.getView().getCenter()
  })
  addEventListener('keydown', ({ key }) => {
    if (key === 'Escape') drawing.value = false
  })
}

/** The map exists as long as the page does, so it needs no cleanup. */
export function createMap(target: HTMLElement, store: Store): void {
  const imagery = imageryLayer(store)
  const map = new OlMap({
    target,
    view: new View({ center: [0, 2e6], zoom: 2, maxZoom: 22, enableRotation: false, showFullExtent: true }),
    controls: [new Zoom(), new ScaleLine()],
    interactions: defaults({ onFocusOnly: false }),
    layers: [...basemapLayers(store.settings.basemap), imagery, footprintLayer(store), markLayer(store)],
  })
  followView(map, store)
  takeInput(map, store)
}
