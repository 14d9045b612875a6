import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdir } from 'node:fs/promises'
import { SwathError, unavailable } from '../../../errors.js'
import type { Log } from '../../log.js'
import { queryTooSlow } from '../errors.js'
import { Connection } from './connection.js'

/** What the child says first: that it is ready, or why it is not. */
export type Greeting = { ready: true } | { ready: false; reason: string }

interface Waiter {
  resolve(reply: Uint8Array): void
  reject(error: Error): void
}

/**
 * PGlite in a child process. Ending the child is the only way to cancel a query or to recover from
 * a fault inside PostGIS; the next connection starts another, which replays the log.
 */
export class EmbeddedPostgres {
  readonly #folder: string
  readonly #log: Log
  readonly #waiters: Waiter[] = []
  #child: Promise<ChildProcess> | undefined
  #connection: Connection | undefined
  #cancelled = false

  constructor(folder: string, log: Log) {
    this.#folder = folder
    this.#log = log
  }

  start(): Promise<ChildProcess> {
    this.#child ??= this.#spawn()
    return this.#child
  }

  connect(): Connection {
    this.#connection = new Connection(async (messages) => {
      const child = await this.start()
      return new Promise((resolve, reject) => {
        this.#waiters.push({ resolve, reject })
        child.send(messages, () => {})
      })
    })
    return this.#connection
  }

  cancel(): void {
    this.#cancelled = true
    void this.#child?.then((child) => child.kill('SIGKILL'))
  }

  async stop(): Promise<void> {
    const child = await this.#child?.catch(() => undefined)
    if (!child?.connected) return
    child.disconnect()
    await once(child, 'exit')
  }

  async #spawn(): Promise<ChildProcess> {
    await mkdir(this.#folder, { recursive: true })
    const child = fork(new URL('./child.js', import.meta.url), {
      cwd: this.#folder,
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    })
    child.once('exit', (code) => this.#ended(code))
    const greeting = await new Promise<Greeting>((resolve) => {
      child.once('message', (message) => resolve(message as Greeting))
      child.once('close', () => resolve({ ready: false, reason: 'its process ended' }))
    })
    if (!greeting.ready) {
      const message = `Cannot open the embedded database in ${this.#folder}: ${greeting.reason}.`
      throw new SwathError(503, 'DATABASE_NOT_OPENED', message)
    }
    child.on('message', (reply) => this.#waiters.shift()?.resolve(reply as Uint8Array))
    return child
  }

  #ended(code: number | null): void {
    const error = this.#cancelled ? queryTooSlow() : unavailable('The embedded database is restarting.')
    if (this.#waiters.length > 0) this.#log.warn({ code, error }, 'the embedded database ended in mid-query')
    this.#child = undefined
    this.#cancelled = false
    // An open transaction died with the child, so its connection must not carry on with the next one.
    this.#connection?.destroy(error)
    for (const waiter of this.#waiters.splice(0)) waiter.reject(error)
  }
}
