// A scene of plain images keeps its id, although its natural id may change: another path may give the same one, as
// a/b.tif and a_b.tif do, or a new file may show that a word in its name is a band.
import type { ScannedItem } from '../../catalog/index.js'
import { uniqueNames } from '../names.js'
import type { SceneBands } from './collections.js'

export function withStoredIds<Scene extends SceneBands>(
  scenes: Scene[],
  stored: readonly ScannedItem[],
): Scene[] {
  const plain = stored.filter(({ family }) => !family)
  const idsByFile = new Map(plain.flatMap(({ id, hrefs = [] }) => hrefs.map((href) => [href, id] as const)))
  const taken = new Set(plain.flatMap(({ id, isWaiting }) => (isWaiting ? id : [])))
  const kept = new Map<Scene, string>()
  for (const scene of scenes) {
    const id = scene.naming?.hrefs.map((href) => idsByFile.get(href)).find((one) => one && !taken.has(one))
    if (!id) continue
    kept.set(scene, id)
    taken.add(id)
  }
  const unique = uniqueNames()
  for (const id of new Set([...taken, ...scenes.flatMap((scene) => (kept.has(scene) ? [] : scene.ids[0]))]))
    unique(id)
  return scenes.map((scene) => {
    if (!scene.naming) return scene
    const id = kept.get(scene) ?? (taken.has(scene.ids[0]) ? unique(scene.naming.plainId) : scene.ids[0])
    return { ...scene, ids: [id] }
  })
}
