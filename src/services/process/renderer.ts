import { footprintOf, toWgs84 } from '../../engine/geo/reproject.js'
import type { FileSpec } from '../../engine/render/files.js'
import type { Caller } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { RunOptions } from '../../platform/threads/index.js'
import type { Accounts } from '../accounts/index.js'
import type { Collection } from '../catalog/index.js'
import type { Frame } from './frame.js'
import { collectionOf, inputOf } from './scenes.js'
import type { Data } from './schemas.js'
import {
  type Delivery,
  deliverTask,
  estimateTask,
  explainTask,
  type Job,
  type Rendered,
  type Report,
  renderTask,
} from './tasks.js'

/** What to render, and where. */
export interface Recipe extends Frame {
  evalscript: string
  data: Data[]
  /** Only these items, as for a thumbnail. */
  ids?: string[] | undefined
  /** Only the topmost so many. The render then fails unless they fill a simple mosaic. */
  maxScenes?: number | undefined
  /** The collection of every input, where the caller has looked it up already. */
  collection?: Collection | undefined
}

export interface RenderOptions {
  signal?: AbortSignal | undefined
  /** For jobs: never refused for load, and takes no slot from a waiting person. */
  background?: boolean
  /** Hears the cost in processing units before a pixel is read, and may refuse it by throwing. */
  spend?(units: number): Promise<void>
}

/** The same script over the same place finds its code compiled and its chunks decoded on the same thread. */
export function runOptions(job: Job, { spend, ...options }: RenderOptions = {}): RunOptions<number> {
  const affinity = `${job.owner} ${job.inputs[0]?.items[0]?.revision}`
  return { ...options, affinity, answer: (units) => spend?.(units) }
}

/** The one pixel path: `prepare` a job, then do any of the rest with it. */
export class Renderer {
  readonly #platform: Pick<Platform, 'database' | 'threads'>
  readonly #accounts: Pick<Accounts, 'grantsOf'>

  constructor(platform: Pick<Platform, 'database' | 'threads'>, accounts: Pick<Accounts, 'grantsOf'>) {
    this.#platform = platform
    this.#accounts = accounts
  }

  /** Finds the scenes among the collections that the caller may see. Not to be called inside a transaction. */
  async prepare(caller: Caller | undefined, recipe: Recipe): Promise<Job> {
    const { evalscript, data, ids, maxScenes, grid, clip } = recipe
    const { database } = this.#platform
    const scope = { footprint: footprintOf(grid), clip: clip && toWgs84(clip.area, clip.crs), ids, maxScenes }
    const found = await Promise.all(
      data.map(async (entry) => {
        const collection = recipe.collection ?? (await collectionOf(database, caller, entry))
        return Promise.all([
          inputOf(database, collection, entry, scope),
          this.#accounts.grantsOf(collection.accountId),
        ])
      }),
    )
    return {
      owner: caller?.accountId ?? 'anonymous',
      evalscript,
      grid,
      clip,
      inputs: found.map(([input]) => input),
      grants: found.map(([, grants]) => grants),
    }
  }

  /** Checks the script against the bands and formats, and gives the cost. Opens no file. */
  estimate(job: Job, files: FileSpec[], options?: RenderOptions): Promise<Report> {
    return this.#platform.threads.run(
      estimateTask,
      { job, files },
      { ...runOptions(job, options), answer: undefined },
    )
  }

  /** The estimate, and what would be read of each scene. Reads headers only. */
  explain(job: Job, files: FileSpec[], options?: RenderOptions) {
    return this.#platform.threads.run(
      explainTask,
      { job, files },
      { ...runOptions(job, options), answer: undefined },
    )
  }

  /** To memory, within the limits of a Process request. */
  render(job: Job, files: FileSpec[], options?: RenderOptions): Promise<Rendered> {
    return this.#platform.threads.run(renderTask, { job, files }, runOptions(job, options))
  }

  /** To a bucket as it goes, at any size. */
  deliver(job: Job, delivery: Delivery, options?: RenderOptions): Promise<Report> {
    return this.#platform.threads.run(deliverTask, { job, delivery }, runOptions(job, options))
  }
}
