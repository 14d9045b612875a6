// Which collection each scene of a folder goes into.
import { findImageFormat, findSecondaryFormat } from '../../../engine/formats/registry.js'
import { CUBE_FILES, type KnownScene, type ScannedItem } from '../../catalog/index.js'
import { uniqueNames } from '../names.js'
import { withoutDate } from './dates.js'

export interface SceneBands extends KnownScene {
  names: readonly string[]
  bands: readonly string[]
  /** Of a cube file. Its word is for the name of the collection. */
  series?: { key: string; word: string } | undefined
  /** Whether VRTs use all of its files. It is then left out, unless the catalog has it already. */
  inVrt?: boolean
  /** Whether it is a PNG, JPEG or VRT. */
  isSecondary?: boolean
  /** Of a scene of plain images: its id if no other scene wanted the same, and all of its files. */
  naming?: { plainId: string; hrefs: string[] }
  /** Of a VRT. */
  sources?: readonly string[]
}

/**
 * Scenes that have no band in common cannot be used by one script. Products are grouped by family instead,
 * since missions give the same names to different bands, and cube files by series. The largest group comes first,
 * but PNG, JPEG and VRT come after other images, and cube files last, so that they do not change the others' names.
 */
function groupByBands<Scene extends SceneBands>(scenes: readonly Scene[]): [band: string, scenes: Scene[]][] {
  const links = new Map<string, string>()
  const rootOf = (band = ''): string => (links.has(band) ? rootOf(links.get(band)) : band)
  for (const { bands } of scenes.filter(({ family, series }) => !family && !series)) {
    const root = rootOf(bands[0])
    for (const other of bands.map(rootOf)) if (other !== root) links.set(other, root)
  }

  const groups = new Map<string, Scene[]>()
  for (const scene of scenes) {
    const { family, series, bands } = scene
    const key = series ? `series ${series.key}` : family ? `family ${family}` : rootOf(bands[0])
    if (!groups.get(key)?.push(scene)) groups.set(key, [scene])
  }
  const rankOf = (group: Scene[]) =>
    group[0]?.series ? 2 : Number(group.every(({ isSecondary }) => isSecondary))
  return [...groups].sort(([, a], [, b]) => rankOf(a) - rankOf(b) || b.length - a.length)
}

/**
 * A scene stays in the collection that it is in, and a new one joins the others of its group, so an id keeps its
 * meaning as a folder grows. The largest new group is named `home` if that is free. Other names add a word to it.
 * A series of cube files is named `home` only if nothing else is in the folder, not even STAC items or Zarr stores (`hasOthers`).
 */
export function assignCollections<Scene extends SceneBands>(
  scenes: readonly Scene[],
  home: string,
  stored: readonly ScannedItem[],
  hasOthers = false,
): [collection: string, scene: Scene][] {
  const byId = new Map(
    stored.map(({ id, family, collection }) => [`${family === CUBE_FILES} ${id}`, collection]),
  )
  const collectionOf = ({ ids, series }: Scene) =>
    ids.map((id) => byId.get(`${Boolean(series)} ${id}`)).find(Boolean)
  const known = new Map(scenes.map((scene) => [scene, collectionOf(scene)]))
  const products = stored.filter(({ family }) => family && family !== CUBE_FILES)
  const images = stored.filter(
    ({ band, hrefs: [href = ''] = [] }) => band && (findImageFormat(href) ?? findSecondaryFormat(href)),
  )
  const cubes = stored.filter(({ family }) => family === CUBE_FILES)
  const others = [...products, ...images, ...cubes, ...stored.filter(({ isWaiting }) => isWaiting)]
  const taken = new Set([...known.values(), ...others.map(({ collection }) => collection)])
  const inUse = new Set(known.values())
  const unique = uniqueNames()
  for (const id of taken) if (id) unique(id)

  const wanted = scenes.filter((scene) => !scene.inVrt || known.get(scene))
  // In one collection with its sources, a VRT would lie on top of them.
  const files = new Set(wanted.map(({ href }) => href))
  const repeats = ({ sources = [] }: Scene) => sources.some((href) => files.has(href))
  const groups = [
    ...groupByBands(wanted.filter((scene) => !repeats(scene))),
    ...groupByBands(wanted.filter(repeats)),
  ]
  return groups.flatMap(([band, members]) => {
    const { family, series, names = [] } = members[0] ?? {}
    const word =
      series?.word ?? family ?? /\p{L}[\p{L}\d]*/u.exec(names.map(withoutDate).join(' '))?.[0] ?? band
    const mayBeHome = !taken.has(home) && (!series || (groups.length === 1 && !hasOthers))
    const shared =
      members.map((scene) => known.get(scene)).find(Boolean) ??
      products.find((item) => item.family === family)?.collection ??
      findVacated(members, series ? cubes : images, inUse, `${home}-${word}`) ??
      unique(mayBeHome ? home : `${home}-${word}`)
    taken.add(shared)
    inUse.add(shared)
    return members.map((scene): [string, Scene] => [known.get(scene) ?? shared, scene])
  })
}

/** The collection of a group whose earlier scenes are all gone, as in a folder that holds only the latest ones. */
function findVacated(
  members: readonly SceneBands[],
  stored: readonly ScannedItem[],
  inUse: ReadonlySet<string | undefined>,
  usualName: string,
): string | undefined {
  const [files, bands] = [
    new Set(members.map(({ href }) => href)),
    new Set(members.flatMap((one) => one.bands)),
  ]
  const vacated = stored.filter(({ collection }) => !inUse.has(collection))
  const alike = vacated.filter(({ band = '' }) => bands.has(band))
  const match =
    alike.find(({ hrefs }) => hrefs?.some((href) => files.has(href))) ??
    alike.find(({ collection }) => collection === usualName) ??
    alike[0]
  return match?.collection
}
