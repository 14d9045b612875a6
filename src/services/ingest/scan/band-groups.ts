import { uniqueNames } from '../names.js'
import { withoutDate } from './dates.js'

export interface SceneBands {
  names: readonly string[]
  bands: readonly string[]
}

/**
 * Scenes that have no band in common cannot be used by one script, so they get separate collections.
 * The largest group is named `home`. The names of the others add a word from their first scene.
 */
export function groupByBands<Scene extends SceneBands>(
  scenes: readonly Scene[],
  home: string,
): Map<string, Scene[]> {
  const links = new Map<string, string>()
  const rootOf = (band = ''): string => (links.has(band) ? rootOf(links.get(band)) : band)
  for (const { bands } of scenes) {
    const root = rootOf(bands[0])
    for (const other of bands.map(rootOf)) if (other !== root) links.set(other, root)
  }

  const groups = new Map<string, Scene[]>()
  for (const scene of scenes) {
    const root = rootOf(scene.bands[0])
    if (!groups.get(root)?.push(scene)) groups.set(root, [scene])
  }
  const unique = uniqueNames()
  const largestFirst = [...groups].sort(([, a], [, b]) => b.length - a.length)
  return new Map(
    largestFirst.map(([band, members], rank) => {
      const word = /\p{L}[\p{L}\d]*/u.exec(members[0]?.names.map(withoutDate).join(' ') ?? '')?.[0]
      return [unique(rank === 0 ? home : `${home}-${word ?? band}`), members]
    }),
  )
}
