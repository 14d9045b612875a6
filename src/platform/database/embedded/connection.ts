import { Duplex } from 'node:stream'

type Execute = (messages: Uint8Array) => Promise<Uint8Array>

const QUERY = 0x51
const SYNC = 0x53
const TERMINATE = 0x58

/** AuthenticationOk, then ReadyForQuery. */
const STARTUP_RESPONSE = Buffer.from('520000000800000000' + '5a0000000549', 'hex')

function simpleQuery(text: string): Buffer {
  const message = Buffer.from(`Q....${text}\0`)
  message.writeUInt32BE(message.length - 1, 1)
  return message
}

/**
 * Replaces a socket, so `pg` uses the embedded database exactly as it uses a server. Messages are forwarded in
 * complete exchanges, each ending with a Query or a Sync.
 */
export class Connection extends Duplex {
  readonly #execute: Execute
  #pending: Buffer[] = []
  #started = false

  constructor(execute: Execute) {
    super()
    this.#execute = execute
  }

  connect(): void {
    queueMicrotask(() => this.emit('connect'))
  }

  setNoDelay(): void {}
  ref(): void {}
  unref(): void {}
  override _read(): void {}

  // `pg` writes one whole message at a time.
  override _write(message: Buffer, _encoding: string, done: () => void): void {
    if (!this.#started) {
      this.#started = true
      // All connections share one session, so the previous one may have left an open transaction and prepared
      // statements.
      this.#answer(this.#execute(simpleQuery('rollback; deallocate all')).then(() => STARTUP_RESPONSE))
    } else if (message[0] === TERMINATE) {
      this.push(null)
    } else {
      this.#pending.push(message)
      if (message[0] === QUERY || message[0] === SYNC) {
        this.#answer(this.#execute(Buffer.concat(this.#pending.splice(0))))
      }
    }
    done()
  }

  #answer(response: Promise<Uint8Array>): void {
    response.then(
      (bytes) => this.push(bytes),
      (error) => this.destroy(error),
    )
  }
}
