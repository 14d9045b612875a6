import type { Database } from './database/index.js'
import type { Keyring } from './keyring.js'
import type { Log } from './log.js'
import type { Queue } from './queue.js'
import type { Jail } from './sandbox/index.js'
import type { Storage } from './storage/index.js'
import type { ThreadPool } from './threads/index.js'

/** What every service stands on. `cli` builds it once and passes it in. */
export interface Platform {
  database: Database
  queue: Queue
  storage: Storage
  threads: ThreadPool
  /** What surrounds the processes that run evalscripts. */
  jail: Jail
  keyring: Keyring
  log: Log
}
