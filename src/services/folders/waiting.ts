// Sets apart the files of scenes that are being written.
import type { FileEntry } from '../../engine/files.js'
import { mayHoldStac } from '../catalog/index.js'
import { relatedTo } from '../ingest/index.js'

/** `scenes` are the sets of files that earlier scans found to belong together. */
export function findWaiting(all: FileEntry[], changing: string[], scenes: (readonly string[])[]) {
  const hrefs = all.map(({ href }) => href)
  // aria2 gives a file its full size at once, and keeps X.aria2 beside it until all of it has arrived.
  const unfinished = [...changing, ...hrefs.filter((href) => href.endsWith('.aria2'))]
  const isUnfinished = relatedTo(unfinished, [])
  const others = isUnfinished ? scenes.filter((files) => files.some(isUnfinished)).flat() : []
  const isWaiting = relatedTo([...unfinished, ...others], hrefs)
  const [entries, waiting]: [FileEntry[], FileEntry[]] = [[], []]
  for (const entry of all) (isWaiting?.(entry.href) ? waiting : entries).push(entry)
  const isStacChanging = [...changing, ...waiting.map(({ href }) => href)].some(mayHoldStac)
  return { entries, waiting, isWaiting, isStacChanging }
}
