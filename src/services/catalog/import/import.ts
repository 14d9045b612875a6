import { isArchive, splitArchivePath } from '../../../archive-paths.js'
import type { JsonObject } from '../../../engine/exact-json.js'
import type { FileEntry } from '../../../engine/files.js'
import {
  findFormat,
  findSecondaryFormat,
  isInRasterFolder,
  isUnreadRaster,
  SIDECAR_SUFFIX,
} from '../../../engine/formats/registry.js'
import { type FoundProduct, findProducts } from '../../../engine/products/readers/index.js'
import { Crawler } from './crawler.js'
import { kindOf, mayHoldStac } from './documents.js'
import { Hrefs } from './hrefs.js'
import type { ImportJob } from './job.js'
import { Loader } from './loader.js'
import { folderOf, isRemote, nameOf } from './locations.js'
import { remoteCopyTest } from './remote-copies.js'

const ROOT_FILE = /(^|[/\\])(catalog|collection)\.json$/i
const UNLINKED = {
  reason: "Its folder's catalog does not link to it.",
  remedy: 'If it is STAC, add a link to the catalog, or import the file by its name.',
}
const REMOTE_COPY = {
  reason: 'It names remote copies of the product beside it, whose local files are served instead.',
  remedy: 'To use its metadata, make its hrefs name the local files.',
}
const isImagery = (href: string) => findFormat({ href }) || isInRasterFolder(href)
export const mayBeImagery = (href: string) =>
  isImagery(href) || isUnreadRaster(href) || isArchive(href) || findSecondaryFormat(href)
const metadataFilesOf = (products: FoundProduct[]) =>
  products.flatMap(({ metadata }) => Object.values(metadata))

/** Loads files, folders (which end in a separator) and remote catalogs. An invalid record is reported and skipped. */
export async function importSources(locations: readonly string[], given: ImportJob): Promise<void> {
  const job: ImportJob = {
    ...given,
    onError(at, message) {
      given.progress.errors++
      given.onError(at, message)
    },
  }
  const loader = new Loader(job)
  const hrefs = new Hrefs(job)
  // Files that a shell listed one by one may be the bands of one scene, so they are read together.
  const listed = locations.filter((path) => !isRemote(path) && path !== folderOf(path))
  const images = [...listed.filter(mayBeImagery), ...metadataFilesOf(findProducts(listed))]
  const together = new Set(images.length > 1 ? images : [])
  // A shell's `*` lists the images' sidecars too. Those are found through their images.
  const owners = new Set(images.flatMap((path) => [path, path.replace(/\.\w+$/, '')]))
  const isSidecar = (path: string) =>
    SIDECAR_SUFFIX.test(path) && owners.has(path.replace(SIDECAR_SUFFIX, ''))
  for (const location of locations) {
    if (!together.has(location) && !isSidecar(location))
      await new SourceImport(job, loader, hrefs, location).run()
  }
  const [first] = together
  if (first) await new SourceImport(job, loader, hrefs, folderOf(first)).images(images)
  await loader.finish()
  const { count, example } = hrefs.outside
  if (count > 0) {
    job.onNote(
      `The server cannot read assets outside its buckets (${count}, such as ${example}). Start it with --bucket NAME=FOLDER, and import again.`,
    )
  }
}

class SourceImport {
  readonly #job: ImportJob
  readonly #loader: Loader
  readonly #hrefs: Hrefs
  readonly #source: string
  readonly #crawler: Crawler
  /** The collection for items that do not name one. */
  readonly #defaultCollection: string
  /** The files and folders in the source that a STAC document names as an asset. */
  readonly #claimed = new Set<string>()

  constructor(job: ImportJob, loader: Loader, hrefs: Hrefs, source: string) {
    this.#job = job
    this.#loader = loader
    this.#hrefs = hrefs
    this.#source = source
    this.#defaultCollection = job.collection ?? defaultCollectionId(source)
    this.#crawler = new Crawler(job, loader, hrefs, (asset) => {
      const [file] = splitArchivePath(asset) ?? [asset]
      if (source === folderOf(source) && `${file}/`.startsWith(source))
        this.#claimed.add(file).add(`${file}/`)
    })
  }

  async run(): Promise<void> {
    const source = this.#source
    if (isRemote(source)) await this.#crawler.visit(source, { defaultCollection: this.#defaultCollection })
    else if (source === folderOf(source)) await this.#folder()
    else await this.#file()
    const { unfollowedLinks: count } = this.#crawler
    if (count > 0)
      this.#job.onNote(
        `Links that point outside ${source} were not followed (${count}). Import them by their URL.`,
      )
  }

  images(hrefs: readonly string[]): Promise<void> {
    return this.#imagery(
      hrefs.map((href) => ({ href, size: 0 })),
      { named: true },
    )
  }

  async #file(): Promise<void> {
    const { files, progress, onError } = this.#job
    const href = this.#source
    const size = (await files.stat(href))?.size ?? 0
    if (mayBeImagery(href)) return this.#imagery([{ href, size }], { named: true })
    progress.bytesExpected += size
    const records = await this.#crawler.visit(href, { defaultCollection: this.#defaultCollection })
    if (records === 0 && !this.#loader.isFull) onError(href, 'The file contains no items or collections.')
  }

  async #folder(): Promise<void> {
    const { files, entries: listed } = this.#job
    const entries = listed ?? []
    if (!listed) for await (const entry of files.list(this.#source)) entries.push(entry)
    const stac = await this.#stacFiles(entries)
    await this.#imagery(entries.filter(({ href }) => !stac.has(href) && !this.#isClaimed(href)))
  }

  /** Loads a folder's STAC. Returns the files that were loaded, or reported as skipped. */
  async #stacFiles(entries: FileEntry[]): Promise<Set<string>> {
    const { progress, onSkip } = this.#job
    const possible = entries.filter(({ href }) => mayHoldStac(href.slice(this.#source.length)))
    if (possible.length === 0) return new Set()
    const paths = entries.map(({ href }) => href)
    const products = findProducts(paths)
    const productMetadata = new Set(metadataFilesOf(products))
    const isOwn = (href: string) => this.#hrefs.inBucket(href) !== undefined
    const isRemoteCopy = remoteCopyTest(
      products.map(({ path }) => path),
      paths,
      isOwn,
    )
    const candidates = possible.filter(({ href }) => !productMetadata.has(href))
    const remoteCopies = new Set<string>()
    const notStac = new Set(productMetadata)
    for (const { size } of candidates) progress.bytesExpected += size

    const { visited, linkedFolders, collectionsIn } = this.#crawler
    const unlinked: string[] = []
    for (const { href, size } of candidates.sort((a, b) => rankOf(a.href) - rankOf(b.href))) {
      if (visited.has(href)) continue
      const folders = this.#foldersAround(href)
      // A catalog's folder may also hold drafts and providers' original items, often with the same ids.
      const isUnlinked = !ROOT_FILE.test(href) && folders.some((folder) => linkedFolders.has(folder))
      const defaultCollection =
        folders.map((folder) => collectionsIn.get(folder)).find(Boolean) ?? this.#defaultCollection
      const skips = (item: JsonObject) => isRemoteCopy(href, item) && remoteCopies.add(href).size > 0
      if (isUnlinked || this.#isClaimed(href)) progress.bytesExpected -= size
      else if ((await this.#crawler.visit(href, { defaultCollection, ifStac: true, skips })) === 0)
        notStac.add(href)
      if (isUnlinked && !this.#isClaimed(href)) unlinked.push(href)
    }
    for (const file of unlinked) onSkip({ file, ...UNLINKED })
    for (const file of remoteCopies) onSkip({ file, ...REMOTE_COPY })
    return new Set([...[...visited].filter((href) => !notStac.has(href)), ...unlinked, ...remoteCopies])
  }

  /** It is an error if imagery, or a file that the user named, is outside the buckets. */
  async #imagery(entries: FileEntry[], { named = false } = {}): Promise<void> {
    const { imagery, files, destination, collection, convert, earlier, progress, onError } = this.#job
    const stored = entries.flatMap((entry) => {
      const href = this.#hrefs.inBucket(entry.href)
      return href === entry.href ? entry : href ? { ...entry, href } : []
    })
    const outside =
      stored.length < entries.length &&
      entries.find(({ href }) => (named || isImagery(href)) && !this.#hrefs.inBucket(href))
    if (outside) {
      onError(
        outside.href,
        "Imagery must be in one of the server's buckets. Start the server with --bucket NAME=FOLDER.",
      )
    }
    const findScanned = collection ? undefined : destination.findScanned
    const home = this.#defaultCollection
    const options = { findScanned, named, hasStac: this.#loader.has(home), convert, earlier, progress }
    for await (const found of imagery?.(stored, files, home, options) ?? []) {
      if (this.#loader.isFull) break
      if ('note' in found) this.#job.onNote(found.note)
      else if ('skipped' in found) this.#job.onSkip(found.skipped)
      else if ('unchanged' in found) await this.#loader.keepItem(found.at, found.unchanged)
      else if ('error' in found) onError(found.at, found.error)
      else if (kindOf(found.document) === 'item') {
        const id = this.#job.collection ?? String(found.document.collection ?? this.#defaultCollection)
        await this.#loader.addItem(found, id)
      } else {
        const id = this.#job.collection ?? found.document.id ?? this.#defaultCollection
        await this.#loader.addCollection(found.at, { ...found.document, id }, { replace: false })
      }
    }
  }

  #isClaimed(href: string): boolean {
    return (
      this.#claimed.size > 0 && [href, ...this.#foldersAround(href)].some((path) => this.#claimed.has(path))
    )
  }

  /** From the file's own folder out to the source. */
  #foldersAround(href: string): string[] {
    const folder = folderOf(href)
    return folder.length < this.#source.length ? [] : [folder, ...this.#foldersAround(folder.slice(0, -1))]
  }
}

/** Catalogs and collections come before other files, and outer ones before inner ones. */
const rankOf = (href: string): number =>
  ROOT_FILE.test(href)
    ? href.split(/[/\\]/).length * 2 + Number(/collection\.json$/i.test(href))
    : Number.MAX_SAFE_INTEGER

/** For a generic file name such as `items.ndjson`, the folder's name is used. */
function defaultCollectionId(source: string): string {
  const path = isRemote(source) ? source.replace(/[?#].*/, '') : source
  const stem = nameOf(path).replace(/(\.[a-z]+)?(\.gz)?$/i, '')
  const name = /^(items?|catalog|search|)$/i.test(stem) ? nameOf(folderOf(path)) : stem
  return name.replace(/[,\p{Cc}]/gu, '-') || 'imported'
}
