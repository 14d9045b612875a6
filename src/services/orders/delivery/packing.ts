// Packs the files of an order's parts into archives, and writes the manifest.
import { writeZip, type ZipEntry, zipEntryOf } from '../../../platform/archive/zip.js'
import type { Store } from '../../../platform/storage/index.js'
import type { OrderRequest } from '../api/schemas.js'
import { folderOf, jsonBytes, jsonOutput, type OrderFile, openFile, save } from '../files.js'
import { safeName } from '../names.js'
import { labelOf, type Part } from '../planning/parts.js'
import type { Order } from '../tables.js'

export interface PartResult {
  part: Part
  files: OrderFile[]
}

const MANIFEST = 'manifest.json'

/** Each part's results. One archive for the whole order counts as the first part's. */
export async function pack(store: Store, order: Order, made: PartResult[]): Promise<OrderFile[][]> {
  const { archive_type, single_archive, archive_filename } =
    (order.request.delivery as OrderRequest['delivery']) ?? {}
  if (!archive_type && !single_archive) return made.map(({ files }) => files)
  const filled = archive_filename?.replace(/\{\{\s*(name|order_id)\s*\}\}/g, (_, field) =>
    field === 'name' ? order.name : order.id,
  )
  const name = filled?.replace(/\.zip$/i, '')
  if (single_archive)
    return [
      [
        await archive(
          store,
          order,
          name ?? 'output',
          made.flatMap(({ files }) => files),
        ),
      ],
    ]

  const archives: OrderFile[][] = []
  for (const { part, files } of made.filter(({ files }) => files.length > 0)) {
    const kind = part.kind === 'scene' ? [part.scene.itemType, part.scene.bundle] : []
    archives.push([
      await archive(store, order, [labelOf(part), ...kind, ...(name ? [name] : [])].join('_'), files),
    ])
  }
  return archives
}

function archive(store: Store, order: Order, name: string, files: OrderFile[]): Promise<OrderFile> {
  const folder = folderOf(order)
  const entries = files.map(
    ({ path, size }): ZipEntry => ({ name: path, size, open: () => openFile(store, folder + path) }),
  )
  const manifest = zipEntryOf(MANIFEST, jsonBytes({ name: order.name, files }))
  return save(store, folder, {
    path: `${safeName(name)}.zip`,
    media_type: 'application/zip',
    annotations: {},
    produce: (sink) => writeZip([...entries, manifest], sink, order.created),
  })
}

export const writeManifest = (store: Store, order: Order, files: OrderFile[]): Promise<OrderFile> =>
  save(store, folderOf(order), jsonOutput(MANIFEST, { name: order.name, files }))
