import type { Grid } from '../../../engine/geo/grid.js'
import type { OpenRaster } from '../../../engine/raster/raster.js'
import type { ItemBand } from '../../../engine/render/bands.js'
import type { Image } from '../../../engine/tools/image.js'
import { type StackedFile, stack } from '../../../engine/tools/stack.js'
import { asUdm } from '../../../engine/tools/udm.js'
import { unreadable } from '../../../errors.js'
import type { Store } from '../../../platform/storage/index.js'
import type { RasterAsset, Scene } from '../bundles.js'
import { safeName } from '../names.js'

/** How a scene's files are reached. */
export type Reader = (scene: Scene) => { store: Store; open: OpenRaster }

/** One raster of a bundle on its way through the tools: the imagery, or a mask. */
export interface Layer {
  key: string
  /** What tells a mask's file from the imagery's, where the two would have one name. */
  label: string
  role: 'imagery' | 'mask' | 'udm'
  image: Image
  /** Its file's name so far. Each tool that changes it adds a suffix. */
  stem: string
  /** The file that it still equals. */
  original?: { store: Store; href: string } | undefined
}

export interface Layers {
  imagery: Layer
  masks: Layer[]
  /** What the item says of each band of the imagery, before any tool. */
  described: (ItemBand | undefined)[]
}

export const changed = (layer: Layer, suffix: string, image: Image): Layer => ({
  ...layer,
  image,
  stem: `${layer.stem}_${suffix}`,
  original: undefined,
})

/** On each raster's own grid, unless one is given. */
export async function openLayers(scene: Scene, reader: Reader, grid?: Grid): Promise<Layers> {
  const { store, open } = reader(scene)
  async function layerOf(assets: RasterAsset[], role: Layer['role']) {
    const files = await Promise.all(assets.map((asset) => openAsset(asset, open, role !== 'udm')))
    const [only] = assets.length === 1 ? assets : []
    const whole =
      only && /^\.tiff?$/i.test(only.extension) && files[0]?.bands.length === files[0]?.raster.bands.length
    const image = stack(files, grid)
    const layer: Layer = {
      role,
      key: only?.key ?? scene.bundle,
      label: safeName(only?.key.replace(/^ortho_/, '') ?? scene.bundle),
      image: role === 'udm' ? asUdm(image) : image,
      stem: only?.stem ?? safeName(scene.bundle === 'all' ? scene.id : `${scene.id}_${scene.bundle}`),
      original: whole && !grid ? { store, href: only.href } : undefined,
    }
    return { layer, described: files.flatMap((file) => file.described) }
  }
  const [imagery, ...masks] = await Promise.all([
    layerOf(scene.imagery, 'imagery'),
    ...scene.masks.map((mask) => layerOf([mask], /udm/i.test(mask.key) ? 'udm' : 'mask')),
  ])
  return { imagery: imagery.layer, masks: masks.map(({ layer }) => layer), described: imagery.described }
}

/** An item that describes a file as one band, named after the asset, has not listed its bands at all. */
async function openAsset({ key, href, bands: listed }: RasterAsset, open: OpenRaster, hasNodata: boolean) {
  const raster = await open(listed[0]?.ref ?? { href })
  const unlisted =
    listed.length === 1 && listed[0]?.alone && listed[0].name === key && raster.bands.length > 1
  const described = unlisted ? raster.bands.map(() => undefined) : listed
  const bands = described.map((band, position): StackedFile['bands'][number] => {
    const index = band?.index ?? position
    const header = raster.bands[index]
    if (!header) throw unreadable(`${href} has no band ${index + 1}.`)
    return {
      index,
      name: band?.name ?? header.description,
      nodata: hasNodata ? ((band ?? listed[0])?.nodata ?? header.nodata) : undefined,
      scale: band?.scale ?? header.scale,
      offset: band?.offset ?? header.offset,
    }
  })
  return { raster, bands, described }
}
