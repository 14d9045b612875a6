// Estimates and writes one tile, for each kind of output.
import { badRequest, SwathError } from '../../../errors.js'
import type { Store } from '../../../platform/storage/index.js'
import { callerOf } from '../../accounts/index.js'
import { type OutputGrid, type RenderOptions, type Report, runOptions } from '../../process/index.js'
import type { Context } from '../context.js'
import { hrefOf, rootOf, STATISTICS_FILE } from '../outputs/paths.js'
import type { StatisticsOutput } from '../planning/plan.js'
import { secretsOf } from '../store.js'
import type { BatchJob, BatchTask, Spec } from '../tables.js'
import { type Access, zarrTileTask } from '../tasks.js'

/** A script that takes its bands from the scenes cannot run without scenes. The tile then has no data. */
export const isNoScenesError = (error: unknown): boolean =>
  error instanceof SwathError && error.details?.scenes === 0

export const jsonBytes = (value: unknown): Uint8Array => Buffer.from(JSON.stringify(value))

export class TileRunner {
  /** The grants and credentials for the output bucket. */
  readonly access: Access
  readonly store: Store
  readonly #context: Context
  readonly #accountId: string
  readonly #spec: Spec

  static async of(
    context: Context,
    { accountId }: Pick<BatchJob, 'accountId'>,
    spec: Spec,
  ): Promise<TileRunner> {
    const access = {
      grants: await context.loadGrants(accountId),
      credentials: secretsOf(context.keyring, spec).output,
    }
    return new TileRunner(context, accountId, spec, access)
  }

  private constructor(context: Context, accountId: string, spec: Spec, access: Access) {
    this.access = access
    this.store = context.storage.for(access.grants, access.credentials)
    this.#context = context
    this.#accountId = accountId
    this.#spec = spec
  }

  /** Checks the script and returns its price in the Process API, without reading pixels. */
  async estimate(tile: BatchTask, signal: AbortSignal): Promise<Pick<Report, 'units' | 'outputs'>> {
    const { renderer, statisticsService } = this.#context
    const { output } = this.#spec.plan
    const options = { signal, background: true }
    if (output.type !== 'statistics') return renderer.estimate(await this.#image(tile), output.files, options)
    return { units: await statisticsService.estimate(await this.#series(tile, output), options), outputs: [] }
  }

  /** Writes the tile's results, and returns whether there were any scenes. */
  async deliver(tile: BatchTask, given: RenderOptions): Promise<boolean> {
    const { renderer, statisticsService, threads } = this.#context
    const {
      plan: { output, template },
      layout,
    } = this.#spec
    const options = { ...given, background: true }
    if (output.type === 'statistics') {
      const response = await statisticsService.calculate(await this.#series(tile, output), options)
      await this.#writeResult(tile, { response })
      return response.data.length > 0
    }
    const job = await this.#image(tile)
    if (layout?.zarr) {
      const target = { ...this.access, root: rootOf(template), group: layout.zarr }
      return (
        (await threads.run(zarrTileTask, { ...target, job, files: output.files }, runOptions(job, options))) >
        0
      )
    }
    const files = output.files.map((file) => ({ ...file, href: hrefOf(template, tile, file) }))
    return (await renderer.deliver(job, { ...this.access, files }, options)).scenes.found > 0
  }

  /** Statistics have one result for each feature, even for one that failed. */
  async deliverFailure(tile: BatchTask, error: string): Promise<void> {
    if (this.#spec.plan.output.type === 'statistics') await this.#writeResult(tile, { error })
  }

  #image(tile: BatchTask) {
    const { data, evalscript } = this.#spec.plan
    return this.#context.renderer.prepare(callerOf(this.#accountId), { ...frameOf(tile), data, evalscript })
  }

  #series(tile: BatchTask, { aggregation, calculations }: StatisticsOutput) {
    const { grid, clip } = frameOf(tile)
    const input = {
      bounds: { geometry: clip?.area, properties: { crs: grid.crs } },
      data: this.#spec.plan.data,
    }
    return this.#context.statisticsService.prepare(callerOf(this.#accountId), {
      input,
      aggregation,
      calculations,
    })
  }

  #writeResult(tile: BatchTask, result: object): Promise<void> {
    const href = hrefOf(this.#spec.plan.template, tile, STATISTICS_FILE)
    return this.store.write(
      href,
      jsonBytes({ id: tile.number, identifier: tile.name, ...result }),
      STATISTICS_FILE.type,
    )
  }
}

export function frameOf({ frame, error }: BatchTask): OutputGrid {
  if (!frame) throw badRequest(error ?? 'The feature has no polygon.')
  return frame
}
