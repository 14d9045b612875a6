import type { FileEntry } from '../../../engine/files.js'
import type { ImageryOptions, ImageryRecord, SourceFiles } from '../../catalog/index.js'
import { listArchives } from './archives.js'
import { assignCollections } from './collections.js'
import { scanConverted } from './converted.js'
import { type CubeScene, scanCubeFiles } from './cube-files.js'
import { scanCube } from './cubes.js'
import { type CataloguedScene, IN_VRT, scanImages } from './images.js'
import { withStoredIds } from './item-ids.js'
import { findUnchangedPackages } from './packages.js'
import { scanProducts, type UnchangedScene } from './products.js'
import { Reads } from './reads.js'
import type { Scan } from './scan.js'
import type { FindSidecars } from './sidecars.js'
import { sortFiles } from './sort-files.js'
import { Summary } from './summary.js'

type Scene = CataloguedScene | UnchangedScene | CubeScene

/** Describes rasters in STAC, and ends with what it assumed and skipped. */
export async function* scanImagery(
  given: FileEntry[],
  files: SourceFiles,
  home: string,
  { findScanned, named, hasStac, convert, earlier, progress }: ImageryOptions = {},
): AsyncGenerator<ImageryRecord> {
  const scan: Scan = { files, summary: new Summary(), reads: new Reads(earlier?.reads, progress) }
  const { summary, reads } = scan
  const packages = findUnchangedPackages(given, earlier)
  reads.addEntries(packages.changed)
  const { entries, errors: archiveErrors } = await listArchives(packages.changed, scan)
  const sorted = sortFiles(entries, summary)
  const findSidecars: FindSidecars = named ? () => undefined : sorted.findSidecars
  reads.expect(sorted.products.length + sorted.images.length + sorted.cubeFiles.length)
  const products = await scanProducts(sorted.products, scan, findSidecars, earlier, packages.unchanged)
  const others = [
    await scanImages(sorted.images, scan, findSidecars),
    await scanCubeFiles(sorted.cubeFiles, scan, earlier?.files),
    await scanConverted(sorted.unread, files, summary, convert),
  ]
  const errors = [archiveErrors, products.errors, ...others.map((result) => result.errors)].flat()
  yield* errors
  packages.remember(products.scenes, [
    ...[...sorted.images, ...sorted.unread],
    ...[...sorted.cubeFiles, ...sorted.cubeFolders].map(({ root }) => root),
    ...errors.map(({ at }) => at),
    ...summary.skipped.map(({ file }) => file),
  ])

  const found = [products, ...others].flatMap((result): Scene[] => result.scenes)
  for (const { href, sources } of found) if (sources?.length) earlier?.sources.set(href, sources)
  const stored = (await findScanned?.(home, found)) ?? []
  const scenes = withStoredIds(found, stored)
  const assigned = assignCollections(scenes, home, stored, hasStac || sorted.cubeFolders.length > 0)
  const kept = new Set(assigned.map(([, scene]) => scene))
  for (const scene of scenes) if (!kept.has(scene)) summary.add(IN_VRT, scene.href)
  for (const [collection, scene] of assigned) {
    if ('records' in scene) {
      yield* scene.records(collection)
      continue
    }
    const { ids, href, inVrt } = scene
    if (inVrt) summary.add('Sources of a VRT that stay scenes, because they were catalogued before it', href)
    if (collection !== home)
      summary.add(`Scenes with other bands, which go into the collection ${collection}`, ids[0])
    if ('load' in scene) yield { at: href, document: { ...(await scene.load(ids[0])), collection } }
    else yield { at: href, unchanged: { id: ids[0], collection } }
  }
  for (const cube of sorted.cubeFolders) yield* scanCube(cube, files, summary)
  for (const note of summary.lines) yield { note }
  for (const skipped of summary.skipped) yield { skipped }
}
