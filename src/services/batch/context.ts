import { SwathError } from '../../errors.js'
import { explainDatabaseError } from '../../platform/database/index.js'
import type { Platform } from '../../platform/index.js'
import type { JobSender } from '../../platform/queue.js'
import type { Accounts } from '../accounts/index.js'
import { type Ingest, storable } from '../ingest/index.js'
import type { Renderer } from '../process/index.js'
import type { Calculator } from '../statistics/index.js'

export interface JobMessage {
  jobId: string
}

export interface TileMessage extends JobMessage {
  tileId: number
  turn: number
  lane: number
}

/** What the parts of this service stand on. */
export interface Context
  extends Pick<Platform, 'database' | 'threads' | 'keyring' | 'storage'>,
    Pick<Accounts, 'meter' | 'grantsOf' | 'storeOf'> {
  renderer: Renderer
  calculator: Calculator
  byocTiles: Ingest['tiles']
  queues: { analysis: JobSender<JobMessage>; tile: JobSender<TileMessage>; report: JobSender<JobMessage> }
}

/** Why something failed, as the job's owner may be told. */
export function causeOf(error: unknown): string {
  const known = error instanceof SwathError ? error : explainDatabaseError(error)
  return storable(known?.message ?? 'The server failed in each attempt; its log says why.')
}
