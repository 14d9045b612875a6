import { Worker } from 'node:worker_threads'
import { LRUCache } from 'lru-cache'
import { unavailable } from '../../errors.js'
import type { Log } from '../log.js'
import { captureOutcome, type FromThread, type Outcome, type ToThread, unwrap } from './protocol.js'
import type { Task } from './task.js'

export interface RunOptions<Question = never, Answer = void> {
  signal?: AbortSignal | undefined
  /** Work with the same affinity prefers the same thread, whose caches are warm for it. */
  affinity?: string | undefined
  /** For jobs, which the queue already limits. They are never rejected, and take no slot from interactive requests. */
  background?: boolean
  answer?(question: Question): Answer | Promise<Answer>
}

export interface ThreadPoolOptions {
  entry: URL
  workerData: unknown
  size: number
  log: Log
}

interface Running {
  settle(outcome: Outcome): void
  answer: ((question: unknown) => unknown) | undefined
}

interface Thread {
  worker?: Worker | undefined
  running: Map<number, Running>
}

/** Renders wait on storage and the sandbox for much of their time, so a thread takes several. */
const SLOTS_PER_THREAD = 3
const WAITING_PER_THREAD = 64

/** Runs pixel work outside the thread that handles requests. Threads start on first use and after a crash. */
export class ThreadPool {
  readonly #options: ThreadPoolOptions
  readonly #threads: Thread[]
  readonly #waiting = new Set<() => void>()
  readonly #lastUsed = new LRUCache<string, Thread>({ max: 10_000 })
  #freeSlots: number
  #nextId = 0

  constructor(options: ThreadPoolOptions) {
    this.#options = options
    this.#threads = Array.from({ length: options.size }, () => ({ running: new Map() }))
    this.#freeSlots = options.size * SLOTS_PER_THREAD
  }

  get size(): number {
    return this.#threads.length
  }

  get load(): { running: number; waiting: number } {
    return {
      running: this.#threads.reduce((sum, { running }) => sum + running.size, 0),
      waiting: this.#waiting.size,
    }
  }

  /** A pool of one more thread, for work that blocks or keeps state. The caller closes it. */
  dedicated(): ThreadPool {
    return new ThreadPool({ ...this.#options, size: 1 })
  }

  /** Throws a 503 if too many callers are already waiting. */
  async run<Input, Output, Question, Answer>(
    task: Task<Input, Output, Question, Answer>,
    input: Input,
    options: RunOptions<Question, Answer> = {},
  ): Promise<Output> {
    if (!options.background) await this.#takeSlot(options.signal)
    try {
      return unwrap(await this.#dispatch(task.name, input, options)) as Output
    } finally {
      if (!options.background) this.#releaseSlot()
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.#threads.map(({ worker }) => worker?.terminate()))
  }

  async #takeSlot(signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted()
    if (this.#freeSlots > 0) {
      this.#freeSlots--
      return
    }
    if (this.#waiting.size >= this.size * WAITING_PER_THREAD) {
      throw unavailable('The server is at capacity. Try again shortly.', {
        retryAfterMs: 2000,
        details: { limit: 'capacity' },
      })
    }
    await new Promise<void>((resolve, reject) => {
      const abort = () => this.#waiting.delete(admit) && reject(signal?.reason)
      const admit = () => {
        signal?.removeEventListener('abort', abort)
        resolve()
      }
      this.#waiting.add(admit)
      signal?.addEventListener('abort', abort)
    })
  }

  #releaseSlot(): void {
    const [next] = this.#waiting
    if (next) {
      this.#waiting.delete(next)
      next()
    } else this.#freeSlots++
  }

  async #dispatch(name: string, input: unknown, options: RunOptions<unknown, unknown>): Promise<Outcome> {
    const { signal, affinity, answer } = options
    signal?.throwIfAborted()
    const thread = this.#choose(affinity)
    const worker = thread.worker ?? this.#spawn(thread)
    const id = this.#nextId++
    const abort = () => worker.postMessage({ type: 'abort', id } satisfies ToThread)
    worker.postMessage({ type: 'run', id, name, input } satisfies ToThread)
    signal?.addEventListener('abort', abort)
    const outcome = await new Promise<Outcome>((settle) => thread.running.set(id, { settle, answer }))
    signal?.removeEventListener('abort', abort)
    thread.running.delete(id)
    return outcome
  }

  #choose(affinity: string | undefined): Thread {
    const idlest = this.#threads.reduce((a, b) => (b.running.size < a.running.size ? b : a))
    if (affinity === undefined) return idlest
    const warm = this.#lastUsed.get(affinity)
    if (warm && warm.running.size <= idlest.running.size) return warm
    this.#lastUsed.set(affinity, idlest)
    return idlest
  }

  #spawn(thread: Thread): Worker {
    const { entry, workerData, log } = this.#options
    const worker = new Worker(entry, { workerData })
    worker.on('message', async (message: FromThread) => {
      const running = thread.running.get(message.id)
      if (message.type === 'done') return running?.settle(message.outcome)
      const outcome = await captureOutcome(() => running?.answer?.(message.value))
      worker.postMessage({ type: 'answer', question: message.question, outcome } satisfies ToThread)
    })
    worker.on('error', (error) => log.error({ error }, 'a render thread crashed'))
    worker.on('exit', () => {
      thread.worker = undefined
      const failure = { error: new Error('The render thread ended.') }
      for (const { settle } of thread.running.values()) settle({ failure })
    })
    thread.worker = worker
    return worker
  }
}
