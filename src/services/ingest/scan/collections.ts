// Which collection each scene of a folder goes into.
import type { FindCollections, KnownScene } from '../../catalog/index.js'
import { uniqueNames } from '../names.js'
import { withoutDate } from './dates.js'

export interface SceneBands extends KnownScene {
  names: readonly string[]
  bands: readonly string[]
  /** Of a provider's product. It replaces the comparison of bands, since missions use the same names. */
  family?: string | undefined
}

/** Scenes that have no band in common cannot be used by one script. The largest group comes first. */
function groupByBands<Scene extends SceneBands>(scenes: readonly Scene[]): [band: string, scenes: Scene[]][] {
  const links = new Map<string, string>()
  const rootOf = (band = ''): string => (links.has(band) ? rootOf(links.get(band)) : band)
  for (const { bands } of scenes.filter(({ family }) => !family)) {
    const root = rootOf(bands[0])
    for (const other of bands.map(rootOf)) if (other !== root) links.set(other, root)
  }

  const groups = new Map<string, Scene[]>()
  for (const scene of scenes) {
    const key = scene.family ? `family ${scene.family}` : rootOf(scene.bands[0])
    if (!groups.get(key)?.push(scene)) groups.set(key, [scene])
  }
  return [...groups].sort(([, a], [, b]) => b.length - a.length)
}

/**
 * A scene stays in the collection that it is in, and a new one joins the others of its group, so an id keeps its
 * meaning as a folder grows. In a new folder, the largest group is named `home`. Other names add a word to that.
 */
export async function assignCollections<Scene extends SceneBands>(
  scenes: readonly Scene[],
  home: string,
  findCollections: FindCollections | undefined,
): Promise<[collection: string, scene: Scene][]> {
  const found = (await findCollections?.(home, scenes)) ?? []
  const known = new Map(scenes.map((scene, i) => [scene, found[i]]))
  const taken = new Set(found.filter((id) => id !== undefined))
  const unique = uniqueNames()
  for (const id of taken) unique(id)

  return groupByBands(scenes).flatMap(([band, members], rank) => {
    const { family, names = [] } = members[0] ?? {}
    const word = family ?? /\p{L}[\p{L}\d]*/u.exec(names.map(withoutDate).join(' '))?.[0] ?? band
    const shared =
      members.map((scene) => known.get(scene)).find(Boolean) ??
      unique(rank === 0 && taken.size === 0 ? home : `${home}-${word}`)
    return members.map((scene): [string, Scene] => [known.get(scene) ?? shared, scene])
  })
}
