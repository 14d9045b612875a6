// Providers put a STAC file beside a product that names the copies on their own servers. The local files are wanted.
import { isArchive } from '../../../archive-paths.js'
import type { JsonObject } from '../../../engine/exact-json.js'
import { findFormat } from '../../../engine/formats/registry.js'
import { folderOf, nameOf } from './locations.js'

/** Shorter names, such as `data`, could match an item by chance. */
const MIN_NAME_LENGTH = 20
const MAX_NAME_LENGTH = 300

/** Each start of a name that ends before a separator, and the whole name. */
const stemsOf = (name: string): string[] =>
  [...name.slice(0, MAX_NAME_LENGTH).matchAll(/[._?]|$/g)].map(({ index }) => name.slice(0, index))

/**
 * `products` are the paths of a folder's products, and `files` those of all its files. Returns a test of whether an
 * item in a file describes a product beside that file, but names none of the server's own rasters.
 */
export function remoteCopyTest(products: string[], files: string[], isOwn: (href: string) => boolean) {
  const archives = files.filter(isArchive).map((path) => path.replace(/(\.SAFE)?\.\w+$/i, ''))
  const paths = new Set([...products, ...archives].filter((path) => nameOf(path).length >= MIN_NAME_LENGTH))
  return (file: string, { id, properties, assets }: JsonObject): boolean => {
    if (paths.size === 0) return false
    const rasters = Object.values(Object(assets)).filter((asset) => findFormat(Object(asset)))
    const hrefs = rasters.map((asset) => String(Object(asset).href))
    if (hrefs.some((href) => !/^[a-z\d]+:\/\/[^/]/i.test(href) || isOwn(href))) return false
    const names = [id, Object(properties)['s2:product_uri'], ...hrefs.flatMap((href) => href.split('/'))]
    // The file may also be inside the product's own folder.
    const folders = [folderOf(file), folderOf(folderOf(file).slice(0, -1))]
    return names.some((name) =>
      stemsOf(String(name)).some((stem) => folders.some((folder) => paths.has(folder + stem))),
    )
  }
}
