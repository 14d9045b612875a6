// What the map shows besides imagery.
import { effect } from '@preact/signals'
import Feature from 'ol/Feature.js'
import GeoJSON from 'ol/format/GeoJSON.js'
import TopoJSON from 'ol/format/TopoJSON.js'
import { Point, Polygon } from 'ol/geom.js'
import type BaseLayer from 'ol/layer/Base.js'
import TileLayer from 'ol/layer/Tile.js'
import VectorLayer from 'ol/layer/Vector.js'
import VectorSource from 'ol/source/Vector.js'
import XYZ from 'ol/source/XYZ.js'
import { Circle, Fill, Stroke, Style } from 'ol/style.js'
import { ROOT } from '../api.js'
import type { Store } from '../store.js'

const ACCENT = '#3ecf9a'
const MARK = '#ffd166'

export const markStyle = () =>
  new Style({
    stroke: new Stroke({ color: MARK, width: 2.5 }),
    fill: new Fill({ color: `${MARK}22` }),
    image: new Circle({
      radius: 5,
      fill: new Fill({ color: MARK }),
      stroke: new Stroke({ color: '#000', width: 1.5 }),
    }),
  })

export function basemapLayers(url: string | undefined): BaseLayer[] {
  const source = new VectorSource({
    url: `${ROOT}/console/world.json`,
    format: new TopoJSON({ layers: ['countries'] }),
    wrapX: false,
  })
  // An outline that crosses the antimeridian would be drawn as a band round the world.
  source.on('addfeature', ({ feature }) => feature?.getGeometry()?.applyTransform(keepTogether))
  const style = new Style({
    fill: new Fill({ color: '#1a212b' }),
    stroke: new Stroke({ color: '#364252', width: 1 }),
  })
  const outlines = new VectorLayer({ source, style })
  return url ? [outlines, new TileLayer({ source: new XYZ({ url, maxZoom: 19, wrapX: false }) })] : [outlines]
}

const WORLD_METRES = 40_075_016.686

/** Moves the far-western points of a country that lies mostly in the far east, as Russia and Fiji do. */
function keepTogether(coordinates: number[]): number[] {
  const xs = coordinates.filter((_, i) => i % 2 === 0)
  const share = (test: (x: number) => boolean) => xs.filter(test).length / xs.length
  const farWest = (x: number) => x < -0.46 * WORLD_METRES
  const touches = share((x) => x > 0.499 * WORLD_METRES) > 0 && share(farWest) > 0
  if (!touches || share((x) => x < 0 && !farWest(x)) > 0) return coordinates
  for (let i = 0; i < xs.length; i++)
    if (farWest(xs[i] ?? 0)) coordinates[2 * i] = (xs[i] ?? 0) + WORLD_METRES
  return coordinates
}

export function footprintLayer({ scenes, hovered, selection }: Store): BaseLayer {
  const source = new VectorSource({ wrapX: false })
  const plain = new Style({ stroke: new Stroke({ color: `${ACCENT}80`, width: 1 }) })
  const lit = new Style({ stroke: new Stroke({ color: ACCENT, width: 2.5 }), zIndex: 1 })
  const footprints = new VectorLayer({ source })
  const format = new GeoJSON({ featureProjection: 'EPSG:3857' })
  effect(() => {
    source.clear()
    for (const { id, geometry } of scenes.value.value?.features ?? []) {
      if (geometry)
        source.addFeature(new Feature({ geometry: format.readGeometry(geometry) ?? undefined, id }))
    }
  })
  effect(() => {
    const ids = [hovered.value, selection.value.item]
    footprints.setStyle((feature) => (ids.includes(feature.get('id')) ? lit : plain))
  })
  return footprints
}

export function markLayer({ point, area }: Store): BaseLayer {
  const source = new VectorSource({ wrapX: false })
  effect(() => {
    source.clear()
    if (point.value) source.addFeature(new Feature(new Point(point.value)))
    if (area.value) source.addFeature(new Feature(new Polygon(area.value.coordinates)))
  })
  return new VectorLayer({ source, style: markStyle() })
}
