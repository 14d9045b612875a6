import type { Link, LinkTarget } from '../catalog/index.js'

const encode = encodeURIComponent

/** The layer that an instance lists first. */
export const DEFAULT_LAYER = 'default'

export const serviceUrls = (root: string, instance: string) => ({
  wms: `${root}/ogc/wms/${encode(instance)}`,
  wmts: `${root}/ogc/wmts/${encode(instance)}`,
})

export function tileUrls(root: string, instance: string, layer: string, query = '') {
  const base = `${root}/ogc/tiles/${encode(instance)}/${encode(layer)}`
  return { xyz: `${base}/{z}/{x}/{y}.png${query}`, tilejson: `${base}/tilejson.json${query}` }
}

/** What the catalog adds to its documents, after STAC's web-map-links extension. */
export function mapLinks({ root, collection, itemId }: LinkTarget): Link[] {
  if (itemId !== undefined) {
    const href = `${root}/ogc/thumbnails/${encode(collection.id)}/${encode(itemId)}`
    return [{ rel: 'thumbnail', href, type: 'image/png' }]
  }
  const { xyz, tilejson } = tileUrls(root, collection.id, DEFAULT_LAYER)
  const { wms, wmts } = serviceUrls(root, collection.id)
  return [
    { rel: 'xyz', href: xyz, type: 'image/png', title: 'Map tiles' },
    { rel: 'tilejson', href: tilejson, type: 'application/json', title: 'TileJSON' },
    {
      rel: 'wms',
      href: wms,
      type: 'image/png',
      title: 'WMS',
      'wms:layers': [DEFAULT_LAYER],
      'wms:transparent': true,
    },
    { rel: 'wmts', href: wmts, title: 'WMTS', 'wmts:layer': DEFAULT_LAYER },
  ]
}
