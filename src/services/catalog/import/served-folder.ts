import { and, eq, isNotNull, not, notExists, sql } from 'drizzle-orm'
import { type JsonObject, parseExact } from '../../../engine/exact-json.js'
import { conflict } from '../../../errors.js'
import { type Db, explainDatabaseError, isAnyOf } from '../../../platform/database/index.js'
import { ADMIN } from '../../accounts/index.js'
import type { StacCollection } from '../stac.js'
import { collectionBody, createCollection, updateCollection } from '../store/collections.js'
import { validateItems } from '../store/item-row.js'
import { type CollectionRef, deleteItems, writeRows } from '../store/items.js'
import { collections, items } from '../tables.js'
import { type Destination, FAMILY, type FindScanned, isNamedAfter, type Rejection } from './job.js'

/** Synchronizes the catalog with a served folder. Folders that use the same collection id share that collection. */
export class FolderDestination implements Destination {
  readonly #db: Db
  readonly #folder: string
  readonly #public: boolean
  readonly #found = new Map<string, CollectionRef & { itemIds: Set<string> }>()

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
    const find = async () => (await this.#db.select().from(collections).where(eq(collections.id, id)))[0]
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
    if (!this.#found.has(id)) this.#found.set(id, { key: stored.key, id, itemIds: new Set() })
  }

  async putItems(collectionId: string, texts: string[]): Promise<Rejection[]> {
    const collection = this.#found.get(collectionId)
    if (!collection) throw new Error(`The collection "${collectionId}" was not put before its items.`)
    const documents = texts.map((text) => parseExact(text) as JsonObject)
    const { rows, rejected } = validateItems(documents, collectionId)
    const marked = rows.map((row) => ({ ...row, folder: this.#folder }))
    await this.#db
      .transaction((tx) => writeRows(tx, collection, marked, 'upsert'))
      .catch((error) => {
        throw explainDatabaseError(error) ?? error
      })
    for (const { id } of rows) collection.itemIds.add(id)
    return rejected
  }

  readonly findScanned: FindScanned = async (home) => {
    const family = sql<string | null>`${items.properties} ->> ${FAMILY}::text`
    const stored = await this.#db
      .select({ id: items.id, collection: collections.id, family })
      .from(items)
      .innerJoin(collections, eq(collections.key, items.collection))
      .where(eq(items.folder, this.#folder))
    return stored.flatMap((item) =>
      isNamedAfter(item.collection, home) ? { ...item, family: item.family ?? undefined } : [],
    )
  }

  /** Removes items and collections that came from this folder earlier, but are no longer in it. */
  async prune(): Promise<void> {
    const db = this.#db
    const served = await db
      .select({ key: collections.key, id: collections.id })
      .from(collections)
      .where(isNotNull(collections.folder))
    for (const collection of served) {
      const found = this.#found.get(collection.id)?.itemIds
      const stored = await db
        .select({ id: items.id })
        .from(items)
        .where(and(eq(items.collection, collection.key), eq(items.folder, this.#folder)))
      const gone = stored.map(({ id }) => id).filter((id) => !found?.has(id))
      if (gone.length > 0) await db.transaction((tx) => deleteItems(tx, collection, gone))
    }
    const isEmpty = notExists(
      db.select({ id: items.id }).from(items).where(eq(items.collection, collections.key)),
    )
    const isGone = not(isAnyOf(collections.id, [...this.#found.keys()]))
    await db.delete(collections).where(and(eq(collections.folder, this.#folder), isGone, isEmpty))
  }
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
