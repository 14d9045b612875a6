// Which files must wait while another one is being written.
import { splitArchivePath } from '../../../archive-paths.js'
import { SIDECAR_SUFFIX } from '../../../engine/formats/registry.js'
import { findProducts } from '../../../engine/products/readers/index.js'
import { withoutBand } from './scenes.js'

const IN_ONE_FOLDER = /^.*?\.(SAFE|zarr)\//i
/** What download programs add to the name of an unfinished file. */
const UNFINISHED = /\.(part|partial|crdownload|download|aria2|tmp)$/i

/** The same for the files of a SAFE or a Zarr store, and for the bands of a scene and their sidecars. */
function groupOf(href: string): string {
  const [file] = splitArchivePath(href) ?? [href]
  const folder = IN_ONE_FOLDER.exec(file)?.[0]
  if (folder) return folder
  const start = file.lastIndexOf('/') + 1
  const name = file
    .slice(start)
    .replace(UNFINISHED, '')
    .replace(SIDECAR_SUFFIX, '')
    .replace(/\.[a-z]\w*$/i, '')
  return `${file.slice(0, start)} ${withoutBand(name)}`
}

/**
 * Returns a test of whether a file, or an asset's href, belongs to the same scene or product as one of `changing`.
 * `hrefs` are all the files that exist. Undefined if nothing is changing.
 */
export function relatedTo(
  changing: readonly string[],
  hrefs: readonly string[],
): ((href: string) => boolean) | undefined {
  if (changing.length === 0) return undefined
  const groups = new Set(changing.map(groupOf))
  const loose = changing.filter((href) => !IN_ONE_FOLDER.test(href))
  const isLoose = new Set(loose)
  const candidates = loose.length > 0 ? hrefs.filter((href) => !IN_ONE_FOLDER.test(href)) : []
  for (const { images, unused, metadata } of findProducts([...new Set([...candidates, ...loose])])) {
    const files = [...images.values(), ...unused, ...Object.values(metadata)]
    if (files.some((href) => isLoose.has(href))) for (const href of files) groups.add(groupOf(href))
  }
  return (href) => groups.has(groupOf(href))
}
