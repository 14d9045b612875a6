import { EventEmitter } from 'node:events'
import type pg from 'pg'
import type { Session } from './session.js'

type Callback<T> = (error: unknown, result?: T) => void

/**
 * A session, as `pg.Pool` expects its clients to be. A `pg.Client` can try to connect only once, but a URL may need
 * several attempts: with and without SSL, and to each of its hosts.
 */
export const poolClientOf = (open: () => Promise<Session>) =>
  class PoolClient extends EventEmitter {
    #session: Session | undefined

    /** The pool discards a client for which this is false. */
    get _queryable(): boolean {
      return this.#session?.usable ?? false
    }

    /** Stops the pool from timing out `connect`, whose attempts have their own limits. */
    isConnected(): boolean {
      return true
    }

    connect(callback: Callback<never>): void {
      open().then((session) => {
        this.#session = session
        session.onLost = (error) => this.emit('error', error)
        callback(undefined)
      }, callback)
    }

    query(query: string | pg.QueryConfig, values?: unknown[], callback?: Callback<pg.QueryResult>) {
      const config = typeof query === 'string' ? { text: query } : query
      const result = (this.#session as Session).query(config, values)
      if (!callback) return result
      return void result.then((rows) => callback(undefined, rows), callback)
    }

    end(callback: () => void): void {
      void this.#session?.close().then(callback)
    }
  } as unknown as NonNullable<pg.PoolConfig['Client']>
