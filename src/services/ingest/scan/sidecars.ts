// Finds the sidecars of images in a listing, so that a scan asks the storage for none that do not exist.
import { imageFormatOf, SIDECAR_SUFFIX } from '../../../engine/formats/registry.js'

/** The names of an image's sidecars. Undefined if they are not known. */
export type FindSidecars = (href: string) => string[] | undefined

const nameOf = (href: string) => href.slice(href.lastIndexOf('/') + 1)

export function indexSidecars(hrefs: readonly string[]): FindSidecars {
  const byOwner = new Map<string, string[]>()
  for (const href of hrefs.filter((one) => SIDECAR_SUFFIX.test(one))) {
    const owner = href.replace(SIDECAR_SUFFIX, '')
    if (!byOwner.get(owner)?.push(nameOf(href))) byOwner.set(owner, [nameOf(href)])
  }
  return (href) => {
    const names = [href, href.replace(/\.\w+$/, '')].flatMap((owner) => byOwner.get(owner) ?? [])
    return names.length > 0 ? imageFormatOf(href).sidecarsAmong(href, names) : names
  }
}
