// Gives each feature a path of its own, so that no result is filed under another feature's id.
import { randomUUID } from 'node:crypto'
import { checkFeatureCount, type Feature } from '../../../engine/vector/feature.js'
import { badRequest } from '../../../errors.js'
import { parseHref, type Store } from '../../../platform/storage/index.js'
import { hrefOf, idOf, nameOf, rootOf, STATISTICS_FILE, type TileNames } from '../outputs/paths.js'

const MAX_NAME_LENGTH = 255
const MAX_SHOWN_LENGTH = 80

type Ids = Pick<Feature, 'id' | 'alternativeId' | 'identifier'>

/** A feature that has failed or is outside the bounds gets no result, but no other is given its id. */
export type FeatureState = 'usable' | 'failed' | 'outside'

type Entry = Ids & { state: FeatureState }

/** `add` every feature of the file, call `resolve`, and then ask for the names of each by its position. */
export class FeatureNames {
  readonly #template: string
  readonly #features: Entry[] = []
  /** How many features claim each path at first, and how many usable ones have it in the end. */
  #claimed = new Map<string, number>()
  #taken = new Map<string, number>()
  #ignoresCase = false

  constructor(template: string) {
    this.#template = template
  }

  add({ id, alternativeId, identifier }: Ids, state: FeatureState): void {
    checkFeatureCount(this.#features.push({ id, alternativeId, identifier, state }))
  }

  /** `store` is the one for the results. */
  async resolve(store: Store): Promise<void> {
    this.#count()
    const paths = [...new Set([...this.#claimed.keys(), ...this.#taken.keys()])]
    const differInCase = new Set(paths.map(folded)).size < paths.length
    this.#ignoresCase = differInCase && (await ignoresCase(store, rootOf(this.#template)))
    if (this.#ignoresCase) this.#count()
  }

  stateAt(index: number): FeatureState {
    return (this.#features[index] as Entry).state
  }

  namesAt(index: number): TileNames {
    return this.#namesOf(this.#features[index] as Entry)
  }

  /** Whether a result will be written under these names. */
  isTaken(names: TileNames): boolean {
    return this.#taken.get(this.#pathOf(names)) === 1
  }

  /** Throws unless a usable feature's results can be written under its names. */
  check(names: TileNames): void {
    const parts = this.#partsOf(names)
    const count = this.#taken.get(this.#pathOf(names)) ?? 0
    if (count > 1) {
      const shown = parts.join(' ').slice(0, MAX_SHOWN_LENGTH)
      throw badRequest(
        `${count} features have the id or identifier "${shown}", so their results would share a path. Give each its own.`,
      )
    }
    if (parts.some((part) => part.length > MAX_NAME_LENGTH)) {
      throw badRequest(
        `The id or identifier is longer than the limit of ${MAX_NAME_LENGTH} characters for a path.`,
      )
    }
    parseHref(hrefOf(this.#template, names, STATISTICS_FILE))
  }

  /** An id that the file does not state gives way to any other claim. */
  #namesOf(feature: Entry): TileNames {
    const first = namesWith(feature, feature.id)
    if (!feature.alternativeId) return first
    const others = (this.#claimed.get(this.#pathOf(first)) ?? 0) - Number(claims(feature))
    return others > 0 ? namesWith(feature, feature.alternativeId) : first
  }

  #count(): void {
    const countPaths = (counts: (feature: Entry) => boolean, namesOf: (feature: Entry) => TileNames) => {
      const paths = new Map<string, number>()
      for (const feature of this.#features.filter(counts)) {
        const path = this.#pathOf(namesOf(feature))
        paths.set(path, (paths.get(path) ?? 0) + 1)
      }
      return paths
    }
    this.#claimed = countPaths(claims, (feature) => namesWith(feature, feature.id))
    this.#taken = countPaths(
      ({ state }) => state === 'usable',
      (feature) => this.#namesOf(feature),
    )
  }

  #partsOf(names: TileNames): string[] {
    return [
      ...(this.#template.includes('<tileName>') ? [nameOf(names)] : []),
      ...(this.#template.includes('<tileId>') ? [idOf(names)] : []),
    ]
  }

  /** In a folder, "a//b" is the same file as "a/b". */
  #pathOf(names: TileNames): string {
    const below = `/${this.#template.slice(rootOf(this.#template).length)}`
    const path = hrefOf(below, names, STATISTICS_FILE).replace(/\/{2,}/g, '/')
    return this.#ignoresCase ? folded(path) : path
  }
}

const claims = ({ state, alternativeId }: Entry) => state === 'usable' || !alternativeId

function namesWith({ id: digits, identifier }: Ids, id: string): TileNames {
  const number = Number.isSafeInteger(Number(digits)) ? Number(digits) : 0
  return { number, featureId: String(number) === id ? null : id, name: identifier ?? null }
}

const folded = (path: string) => path.normalize().toLowerCase()

/** The folders of Windows do. Those of macOS may ignore only how an accent is encoded. */
async function ignoresCase(store: Store, folder: string): Promise<boolean> {
  const href = `${folder}.swath-${randomUUID()}-`
  await store.write(`${href}a\u00e9`, new Uint8Array())
  const found = (await store.stat(`${href}A\u00e9`)) ?? (await store.stat(`${href}ae\u0301`))
  // The keys may allow writing, but not deleting.
  await store.remove(`${href}a\u00e9`).catch(() => {})
  return found !== undefined
}
