import { computed, effect } from '@preact/signals'
import TileLayer from 'ol/layer/Tile.js'
import { transformExtent } from 'ol/proj.js'
import ImageTile, { type Loader } from 'ol/source/ImageTile.js'
import { createXYZ } from 'ol/tilegrid.js'
import { messageOf, path } from '../api.js'
import { processRequest } from '../requests.js'
import type { Store } from '../store.js'
import type { Bbox } from '../types.js'
import { queryOf } from '../view.js'

const SIDE = 512

class Tiles extends ImageTile {
  /** The old tiles stay until the new ones have come. */
  show(key: string, loader: Loader): void {
    this.setLoader(loader)
    this.setKey(key)
    this.setState('ready')
  }
}

/** A layer is loaded as cacheable tiles. The editor's script is sent to the Process API for each tile. */
export function imageryLayer({ api, shown, layer, script, selection, tiles, viewport }: Store): TileLayer {
  const tileGrid = createXYZ({ tileSize: SIDE, maxZoom: 21 })
  const source = new Tiles({ tileGrid, transition: 0, wrapX: false, interpolate: true, zDirection: -1 })
  const imagery = new TileLayer({ source, visible: false })
  const layerId = computed(() => layer.value?.id)
  const collectionId = computed(() => shown.value?.collection)
  const placed = computed(() => viewport.value !== undefined)
  let pending = 0

  effect(() => {
    const [collection, id, evalscript] = [collectionId.value, layerId.value, script.running.value]
    tiles.value = { loading: pending > 0 }
    imagery.setVisible(Boolean(collection && id && placed.value))
    if (!collection || !id) return
    const renderRequest = { collection, selection: selection.value }
    const superseded = new AbortController()

    function fetchTile(z: number, x: number, y: number, signal: AbortSignal): Promise<Blob> {
      if (!evalscript) {
        const tile = path`/ogc/tiles/${renderRequest.collection}/${id ?? ''}/${z}/${x}/${y}@2x.png`
        return api.blob(`${tile}?${new URLSearchParams(queryOf(renderRequest.selection))}`, { signal })
      }
      const frame = { bbox: tileGrid.getTileCoordExtent([z, x, y]) as Bbox, width: SIDE, height: SIDE }
      const body = processRequest({ ...renderRequest, evalscript }, frame)
      return api.blob('/api/v1/process', { body, signal })
    }

    source.show(crypto.getRandomValues(new Uint32Array(2)).join(), async (z, x, y, options) => {
      const signal = AbortSignal.any([options.signal, superseded.signal])
      tiles.value = { ...tiles.peek(), loading: ++pending > 0 }
      try {
        return await createImageBitmap(await fetchTile(z, x, y, signal))
      } catch (error) {
        if (!signal.aborted) tiles.value = { ...tiles.peek(), error: messageOf(error) }
        return createImageBitmap(new ImageData(SIDE, SIDE))
      } finally {
        tiles.value = { ...tiles.peek(), loading: --pending > 0 }
      }
    })
    return () => superseded.abort()
  })

  effect(() => {
    const bbox = shown.value?.bbox
    imagery.setExtent(bbox && bbox[0] < bbox[2] ? transformExtent(bbox, 'EPSG:4326', 'EPSG:3857') : undefined)
  })
  return imagery
}
