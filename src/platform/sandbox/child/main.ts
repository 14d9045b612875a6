// The sandbox process. It blocks on its pipes and never returns to the event loop, so nothing that a script
// schedules can run outside a call.
import { readSync, writeSync } from 'node:fs'
import { getHeapStatistics } from 'node:v8'
import { type ChildSettings, frameHead, PREFIX_BYTES, type Request, type Response } from '../protocol.js'
import { Context, compileScripts } from './context.js'

const MOST_CONTEXTS = 8

function fill(target: Uint8Array, offset = 0, length = target.length): void {
  for (let done = 0; done < length; ) {
    const count = readSync(0, target, offset + done, length - done, null)
    if (count === 0) process.exit()
    done += count
  }
}

function readHeader<T>(): T {
  const prefix = Buffer.alloc(PREFIX_BYTES)
  fill(prefix)
  const json = Buffer.alloc(prefix.readUInt32LE(0))
  fill(json)
  return JSON.parse(json.toString())
}

function send(response: Response, body: Uint8Array = new Uint8Array(0)): void {
  for (const bytes of [frameHead(response, body.length), body]) {
    for (let done = 0; done < bytes.length; ) done += writeSync(1, bytes, done)
  }
}

function stop(cause: 'time' | 'memory'): never {
  send({ type: 'stopped', cause })
  process.exit()
}

const settings = readHeader<ChildSettings>()
const scripts = compileScripts(settings.runtime)
/** By key, the least recently used first. */
const contexts = new Map<string, Context>()

function call({ key, request, code, memory }: Request & { type: 'call' }): void {
  const context = contexts.get(key) ?? new Context(scripts, settings.deadlineMs, code?.callsEval ?? false)
  contexts.set(key, context)
  const bytes = context.reserve(memory?.size ?? 0)
  for (const [offset, length] of memory?.pieces ?? []) fill(bytes, offset, length)
  context.begin(request, code)
  for (;;) {
    const json = context.step()
    // The parent monitors resident memory. This check catches memory that grows during calls too short for that.
    const heap = getHeapStatistics()
    const heldBytes = heap.total_physical_size + heap.external_memory
    if (heldBytes > settings.memoryBytes) stop('memory')
    if (json !== undefined) {
      send({ type: 'reply', json, heldBytes }, bytes.subarray(0, memory?.output ?? 0))
      return
    }
    send({ type: 'progress' })
  }
}

function close(key: string): void {
  const context = contexts.get(key)
  contexts.delete(key)
  if (context?.recycle()) contexts.set(key, context)
  for (const oldest of [...contexts.keys()].slice(0, -MOST_CONTEXTS)) contexts.delete(oldest)
  send({ type: 'closed' })
}

try {
  for (;;) {
    const request = readHeader<Request>()
    if (request.type === 'call') call(request)
    else close(request.key)
  }
} catch (error) {
  if ((error as NodeJS.ErrnoException).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT') stop('time')
  throw error
}
