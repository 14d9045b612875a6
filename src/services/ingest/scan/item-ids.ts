// Two scenes may want one id, as a/b.tif and a_b.tif do. The one that is in the catalog keeps the id that it has.
import type { ScannedItem } from '../../catalog/index.js'
import { uniqueNames } from '../names.js'
import type { SceneBands } from './collections.js'

/** What is added to an id that is taken. */
const SUFFIX = /^(_(png|jpeg|vrt))?(_\d+)?$/

export function withStoredIds<Scene extends SceneBands>(
  scenes: Scene[],
  stored: readonly ScannedItem[],
): Scene[] {
  const idsByFile = new Map(stored.flatMap(({ id, family, href }) => (href && !family ? [[href, id]] : [])))
  const kept = new Map<string, Scene>()
  for (const scene of scenes) {
    const { plainId = '', hrefs = [] } = scene.naming ?? {}
    const isOwn = (id: string | undefined) => id?.startsWith(plainId) && SUFFIX.test(id.slice(plainId.length))
    const id = hrefs.map((href) => idsByFile.get(href)).find(isOwn)
    if (id && !kept.has(id)) kept.set(id, scene)
  }
  const ids = new Map([...kept].map(([id, scene]) => [scene, id]))
  const unique = uniqueNames()
  for (const id of new Set([
    ...kept.keys(),
    ...scenes.flatMap((scene) => (ids.has(scene) ? [] : scene.ids[0])),
  ]))
    unique(id)
  return scenes.map((scene) => {
    if (!scene.naming) return scene
    const id = ids.get(scene) ?? (kept.has(scene.ids[0]) ? unique(scene.naming.plainId) : scene.ids[0])
    return { ...scene, ids: [id] }
  })
}
