import { and, eq, isNotNull, isNull, not, notExists, or, type SQL, sql } from 'drizzle-orm'
import { type JsonObject, parseExact } from '../../../engine/exact-json.js'
import { conflict } from '../../../errors.js'
import { type Db, explainDatabaseError, findRow, isAnyOf } from '../../../platform/database/index.js'
import { ADMIN } from '../../accounts/index.js'
import type { StacCollection } from '../stac.js'
import { collectionBody, createCollection, updateCollection } from '../store/collections.js'
import { recordWrite } from '../store/counters.js'
import { validateItems } from '../store/item-row.js'
import { deleteItems, writeRows } from '../store/items.js'
import { collections, items } from '../tables.js'
import { CUBE_FILES, FAMILY, FILES_VERSION, type ItemKey, type Rejection, type ScannedItem } from './job.js'

const FIRST_BAND = String.raw`"eo:bands":\[\{[^{}]*"name":"([^"]+)"`

export interface FolderItem extends ScannedItem {
  /** Of its files, if a scan made it. */
  version: string | undefined
  /** Whether `swath import` wrote it, and not the server's own scan. */
  isImported: boolean
}

/** The part of the catalog that comes from a served folder. Folders that use the same collection id share that collection. */
export class FolderCatalog {
  readonly #db: Db
  readonly #folder: string
  readonly #public: boolean

  /** `folder` is the name of its bucket. */
  constructor(db: Db, folder: string, options: { public: boolean }) {
    this.#db = db
    this.#folder = folder
    this.#public = options.public
  }

  async putCollection(given: JsonObject, { replace }: { replace: boolean }): Promise<void> {
    const document = given as StacCollection
    const body = collectionBody(document)
    const { id } = document
    const find = () => this.#findCollection(id)
    if (!(await find())) {
      const settings = { accountId: ADMIN.accountId, folder: this.#folder, public: this.#public }
      // Another process that serves the folder may create it first.
      await createCollection(this.#db, { document, ...settings }).catch(async (error) => {
        if (!(await find())) throw error
      })
    }
    const stored = await find()
    if (!stored?.folder)
      throw conflict(
        `The collection id "${id}" is already used by a collection that is not from a served folder.`,
      )
    if (replace && stored.body !== body) await updateCollection(this.#db, stored, { document })
  }

  async putItems(collectionId: string, texts: string[]): Promise<Rejection[]> {
    const collection = await this.#findCollection(collectionId)
    if (!collection?.folder) throw conflict(`The collection "${collectionId}" was deleted during the scan.`)
    const documents = texts.map((text) => parseExact(text) as JsonObject)
    const { rows, rejected } = validateItems(documents, collectionId)
    const marked = rows.map((row) => ({ ...row, folder: this.#folder }))
    await this.#db
      .transaction((tx) => writeRows(tx, collection, marked, 'upsert'))
      .catch((error) => {
        throw explainDatabaseError(error) ?? error
      })
    return rejected
  }

  async loadItems(): Promise<FolderItem[]> {
    const property = (name: string) => sql<string | null>`${items.properties} ->> ${name}::text`
    const [family, version] = [property(FAMILY), property(FILES_VERSION)]
    const isImported = and(isNull(items.folder), eq(collections.folder, this.#folder), isNotNull(version))
    // A product's id and family say enough about it, and its body is large.
    const unlessProduct = <T>(value: SQL) =>
      sql<T | null>`case when coalesce(${family} = ${CUBE_FILES}, ${version} is not null) then ${value} end`
    const rows = await this.#db
      .select({
        ...{ id: items.id, collection: collections.id, folder: items.folder, family, version },
        files: unlessProduct<string[]>(
          sql`array(select (regexp_matches(${items.body}, ${this.#filePattern()}, 'g'))[1])`,
        ),
        band: unlessProduct<string>(sql`substring(${items.body} from ${FIRST_BAND}::text)`),
      })
      .from(items)
      .innerJoin(collections, eq(collections.key, items.collection))
      .where(and(isNotNull(collections.folder), or(eq(items.folder, this.#folder), isImported)))
    return rows.map(({ id, collection, folder, family, version, files, band }) => ({
      ...{
        id,
        collection,
        family: family ?? undefined,
        version: version ?? undefined,
        band: band ?? undefined,
      },
      hrefs: files?.map((file) => JSON.parse(file)),
      isImported: folder === null,
    }))
  }

  /** The ids of these items, each with one of its assets in the folder. An item that has none is left out. */
  async loadFiles(collectionId: string, ids: string[]): Promise<Map<string, string>> {
    const rows = await this.#db
      .select({
        id: items.id,
        file: sql<string | null>`substring(${items.body} from ${this.#filePattern()}::text)`,
      })
      .from(items)
      .innerJoin(collections, eq(collections.key, items.collection))
      .where(and(eq(collections.id, collectionId), isAnyOf(items.id, ids)))
    return new Map(rows.flatMap(({ id, file }) => (file ? [[id, JSON.parse(file)]] : [])))
  }

  async removeItems(collectionId: string, ids: string[]): Promise<void> {
    const collection = await this.#findCollection(collectionId)
    if (collection) await this.#db.transaction((tx) => deleteItems(tx, collection, ids))
  }

  /** Gives items a new revision, so that no pixels are taken from the caches. */
  async renewItems(collectionId: string, ids: string[]): Promise<void> {
    const collection = await this.#findCollection(collectionId)
    if (!collection) return
    await this.#db.transaction(async (tx) => {
      const named = and(eq(items.collection, collection.key), isAnyOf(items.id, ids))
      await tx.update(items).set({ revision: sql`default` }).where(named)
      await recordWrite(tx, collection.key, { count: 0, added: [], removed: [] })
    })
  }

  /** Removes the folder's collections that have no items, except those with these ids. */
  async removeEmptyCollections(except: string[]): Promise<void> {
    const db = this.#db
    const isEmpty = notExists(
      db.select({ id: items.id }).from(items).where(eq(items.collection, collections.key)),
    )
    await db
      .delete(collections)
      .where(and(eq(collections.folder, this.#folder), not(isAnyOf(collections.id, except)), isEmpty))
  }

  /** For a folder that is no longer served. */
  async removeAll(): Promise<void> {
    const own = (await this.loadItems()).filter(({ isImported }) => !isImported)
    for (const [collection, ids] of idsByCollection(own)) await this.removeItems(collection, ids)
    await this.removeEmptyCollections([])
  }

  #findCollection(id: string) {
    return findRow(this.#db, collections, eq(collections.id, id))
  }

  /** Finds an href as a JSON string. This is much faster than parsing the body. */
  #filePattern(): string {
    return String.raw`"href":("s3://${this.#folder.replaceAll('.', '[.]')}/(?:[^"\\]|\\.)*")`
  }
}

export function idsByCollection(keys: Iterable<ItemKey>): Map<string, string[]> {
  const ids = new Map<string, string[]>()
  for (const { id, collection } of keys) if (!ids.get(collection)?.push(id)) ids.set(collection, [id])
  return ids
}

/** Whether served folders are public depends only on the flags of the current start. */
export async function setFoldersPublic(db: Db, isPublic: boolean): Promise<void> {
  await db.update(collections).set({ public: isPublic }).where(isNotNull(collections.folder))
}

/** The served folders that have collections in the catalog. */
export async function cataloguedFolders(db: Db): Promise<string[]> {
  const rows = await db.selectDistinct({ folder: collections.folder }).from(collections)
  return rows.flatMap(({ folder }) => folder ?? [])
}
