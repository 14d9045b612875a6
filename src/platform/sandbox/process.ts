import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process'
import type { Readable } from 'node:stream'
import { json } from 'node:stream/consumers'
import { SwathError } from '../../errors.js'
import { frameReader } from './frames.js'
import { INFO_FD, type Jail, jailed } from './jail.js'
import { residentBytes } from './memory.js'
import { type ChildSettings, frameHead, type Request, type Response } from './protocol.js'

export interface ProcessOptions extends ChildSettings {
  jail: Jail
  /** The source of `child/main.ts`, bundled. It is passed as an argument, so the child needs to read no file. */
  program: string
}

export interface Answer {
  response: Response
  body: Uint8Array
}

interface Pending {
  type: Request['type']
  bodyBytes: number
  resolve(answer: Answer): void
  reject(error: unknown): void
}

const MAX_RESPONSE_BYTES = 32 << 20
const WATCH_MS = process.platform === 'linux' ? 25 : 250
/** The child enforces its own deadline. If it has not responded this much later, it is killed. */
const GRACE_MS = 5000

const exceeded = (limit: string, message: string) =>
  new SwathError(400, 'RENDERER_EXCEPTION', message, { details: { limit } })

function nodeArguments({ program, memoryBytes }: ProcessOptions): string[] {
  const permission = process.allowedNodeEnvironmentFlags.has('--permission')
    ? 'permission'
    : 'experimental-permission'
  return [
    `--${permission}`,
    '--disallow-code-generation-from-strings',
    '--no-warnings',
    '--no-addons',
    '--single-threaded-gc',
    // Allocations for one pixel are short-lived, so V8 would never grow this space, and would collect garbage every
    // few rows.
    '--min-semi-space-size=4',
    `--max-old-space-size=${memoryBytes >> 20}`,
    '--input-type=module',
    `--eval=${program}`,
  ]
}

/** One child process. Its time and memory are monitored while a call is in progress. */
export class SandboxProcess {
  readonly #options: ProcessOptions
  readonly #child: ChildProcessWithoutNullStreams
  readonly #pending: Pending[] = []
  #pid: number | undefined
  #heldBytes = 0
  #lastActivity = 0
  #watchdog: NodeJS.Timeout | undefined
  #stderr = ''
  #failure: { error: unknown } | undefined

  constructor(options: ProcessOptions) {
    this.#options = options
    const { jail, runtime, deadlineMs, memoryBytes } = options
    const reportsPid = jail.level === 'bubblewrap'
    this.#child = spawn(...jailed(jail, nodeArguments(options)), {
      env: { TZ: 'UTC' },
      stdio: ['pipe', 'pipe', 'pipe', reportsPid ? 'pipe' : 'ignore'],
      windowsHide: true,
    }) as ChildProcessWithoutNullStreams

    if (reportsPid) {
      json(this.#child.stdio[INFO_FD] as Readable).then(
        (info) => {
          this.#pid = (info as { 'child-pid': number })['child-pid']
        },
        // bubblewrap failed to start, which 'close' reports.
        () => {},
      )
    } else this.#pid = this.#child.pid

    this.#listen()
    this.#child.stdin.write(frameHead({ runtime, deadlineMs, memoryBytes }))
  }

  /**
   * Whether another request may use it. A call that is still in progress belongs to a failed request, and memory
   * left by one script must not count against the next.
   */
  get reusable(): boolean {
    const working = this.#pending.some(({ type }) => type === 'call')
    return !this.#failure && !working && this.#heldBytes < this.#options.memoryBytes / 3
  }

  request(request: Request, body: Uint8Array[] = []): Promise<Answer> {
    if (this.#failure) return Promise.reject(this.#failure.error)
    const { stdin } = this.#child
    const bodyBytes = body.reduce((sum, bytes) => sum + bytes.length, 0)
    stdin.cork()
    for (const bytes of [frameHead(request, bodyBytes), ...body]) stdin.write(bytes)
    stdin.uncork()

    if (this.#pending.length === 0) {
      this.#lastActivity = performance.now()
      this.#watchdog = setInterval(() => this.#watch(), WATCH_MS)
    }
    const expected = request.type === 'call' ? (request.memory?.output ?? 0) : 0
    return new Promise((resolve, reject) =>
      this.#pending.push({ type: request.type, bodyBytes: expected, resolve, reject }),
    )
  }

  /** Ends the process. Calls in progress fail with `error`. */
  kill(error: unknown = new Error('The sandbox was closed')): void {
    if (this.#failure) return
    this.#failure = { error }
    clearInterval(this.#watchdog)
    this.#child.kill('SIGKILL')
    this.#child.stdin.destroy()
    for (const { reject } of this.#pending.splice(0)) reject(error)
  }

  #listen(): void {
    const child = this.#child
    const read = frameReader(
      () => ({ header: MAX_RESPONSE_BYTES, body: this.#pending[0]?.bodyBytes ?? 0 }),
      (header, body) => this.#receive(JSON.parse(header), body),
    )
    child.stdout.on('data', (chunk: Buffer) => {
      try {
        if (!this.#failure) read(chunk)
      } catch {
        this.kill(
          exceeded('size', `The evalscript returned more than ${MAX_RESPONSE_BYTES >> 20} MB of metadata.`),
        )
      }
    })
    child.stderr.on('data', (chunk: Buffer) => {
      if (this.#stderr.length < 8192) this.#stderr += chunk
    })
    // Writing to a child that has exited fails. The 'close' event reports why it exited.
    child.stdin.on('error', () => {})
    child.on('error', (error) => this.kill(error))
    child.on('close', (code, signal) => {
      if (/out of memory|invalid (array length|size|table size)/i.test(this.#stderr)) this.#stop('memory')
      else this.kill(new Error(`The sandbox ended with ${signal ?? code}: ${this.#stderr.slice(-2000)}`))
    })
  }

  #receive(response: Response, body: Uint8Array): void {
    this.#lastActivity = performance.now()
    if (response.type === 'progress') return
    if (response.type === 'reply') this.#heldBytes = response.heldBytes
    if (response.type === 'stopped') this.#stop(response.cause)
    else if (body.length !== this.#pending[0]?.bodyBytes)
      this.kill(new Error('The sandbox sent an unexpected response'))
    else this.#pending.shift()?.resolve({ response, body })
    if (this.#pending.length === 0) clearInterval(this.#watchdog)
  }

  async #watch(): Promise<void> {
    const { deadlineMs, memoryBytes } = this.#options
    if (performance.now() - this.#lastActivity > deadlineMs + GRACE_MS) this.#stop('time')
    else if (this.#pid && (await residentBytes(this.#pid)) > memoryBytes) this.#stop('memory')
  }

  #stop(cause: 'time' | 'memory'): void {
    const { deadlineMs, memoryBytes } = this.#options
    const problem =
      cause === 'time'
        ? `timed out: it ran for ${deadlineMs / 1000} s without progress. Check for an infinite loop.`
        : `ran out of memory: the limit is ${memoryBytes >> 20} MB.`
    this.kill(exceeded(cause, `The evalscript ${problem}`))
  }
}
