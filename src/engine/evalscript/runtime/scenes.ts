import type { InputScenes, Selection } from './messages.js'

export interface SceneHooks {
  filterScenes?: (scenes: unknown[], range: { from: Date; to: Date }) => unknown
  preProcessScenes?: (collections: unknown) => unknown
}

/** Scripts filter, sort and copy entries; `__idx` says which scene each one was. */
interface Entry {
  __idx: number
}

const listName = ({ mosaicking }: InputScenes) => (mosaicking === 'ORBIT' ? 'orbits' : 'tiles')
const rangeOf = ({ from, to }: InputScenes) => ({ from: new Date(from), to: new Date(to) })

/** An entry of `scenes.orbits` or `scenes.tiles`. */
function entryOf(input: InputScenes, __idx: number): Entry {
  const tiles = input.scenes[__idx]!
  const day = tiles[0]!.date.slice(0, 10)
  const orbit = { dateFrom: `${day}T00:00:00Z`, dateTo: `${day}T23:59:59Z`, tiles }
  return { ...(input.mosaicking === 'ORBIT' ? orbit : tiles[0]), __idx }
}

/** An entry of the older `scenes` array, whose dates are Dates. */
function legacyEntryOf(input: InputScenes, __idx: number, idx: number) {
  const tile = input.scenes[__idx]![0]!
  return { ...tile, date: new Date(tile.date), tileId: tile.shId, idx, __idx }
}

function indexesOf(entries: unknown, input: InputScenes, message: string): number[] {
  const indexes = Array.isArray(entries) ? entries.map((entry) => entry?.__idx) : [undefined]
  if (!indexes.every((index) => Number.isInteger(index) && index in input.scenes))
    throw new TypeError(message)
  return indexes
}

/** One value for a single input, and a value under each input's key for data fusion. */
export function perInput<T>({ inputs, fused }: Selection, make: (input: InputScenes, i: number) => T) {
  return fused
    ? Object.fromEntries(inputs.map((input, i) => [input.key, make(input, i)]))
    : make(inputs[0]!, 0)
}

/** Lets the script choose and order the scenes of each input. */
export function selectScenes(
  { filterScenes, preProcessScenes }: SceneHooks,
  selection: Selection,
): number[][] {
  const { inputs, fused } = selection
  const kept = inputs.map((input) => {
    const all = input.scenes.map((_, i) => i)
    if (!filterScenes || fused) return all
    const entries = all.map((i) => legacyEntryOf(input, i, i))
    const message = 'filterScenes must return some of the scenes that it was given'
    return indexesOf(filterScenes(entries, rangeOf(input)), input, message)
  })
  if (!preProcessScenes || inputs.every((input) => input.mosaicking === 'SIMPLE')) return kept

  const collections = perInput(selection, (input, i) => ({
    ...rangeOf(input),
    scenes: { [listName(input)]: kept[i]!.map((index) => entryOf(input, index)) },
  }))
  type Collection = { scenes?: Record<string, unknown> } | undefined
  const result = preProcessScenes(collections) ?? collections
  return inputs.map((input) => {
    const collection = (fused ? (result as Record<string, unknown>)[input.key] : result) as Collection
    const message = `preProcessScenes must return its argument, with some of its scenes.${listName(input)}`
    return indexesOf(collection?.scenes?.[listName(input)], input, message)
  })
}

/** The `scenes` argument: the older array, carrying the newer `orbits` or `tiles` as a property. */
export function scenesArgument(input: InputScenes, kept: number[], legacy: boolean): unknown[] {
  const shown = input.mosaicking === 'SIMPLE' ? kept.slice(0, legacy ? 1 : 0) : kept
  const scenes = shown.map((index, i) => legacyEntryOf(input, index, i))
  const lists = { [listName(input)]: shown.map((index) => entryOf(input, index)) }
  // Under data fusion scripts write `scenes.<key>.scenes`. None of these shows in a for-in loop.
  const extras = { ...lists, scenes, ...(!legacy && { toJSON: () => lists }) }
  for (const [name, value] of Object.entries(extras)) {
    Object.defineProperty(scenes, name, { value, writable: true, configurable: true })
  }
  return scenes
}
