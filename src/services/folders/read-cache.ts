// What scans read from a folder's files, kept in a file across restarts. Without it, a scan only takes longer.
import { createHash, randomUUID } from 'node:crypto'
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { deserialize, serialize } from 'node:v8'
import type { ReadCache } from '../catalog/index.js'

type Results = Map<string, [version: string, value: unknown]>

let codeVersion: string | undefined

/** Another build may read the same file differently. */
function hashCode(): string {
  const hash = createHash('sha256')
  for (const path of ['../../engine', '../ingest']) {
    const folder = fileURLToPath(new URL(path, import.meta.url))
    const names = readdirSync(folder, { recursive: true, encoding: 'utf8' })
    for (const name of names.filter((one) => /\.[jt]s$/.test(one)).sort())
      hash.update(readFileSync(join(folder, name)))
  }
  return hash.digest('base64url')
}

export class FileReadCache implements ReadCache {
  readonly #path: string
  readonly #version: string
  #earlier: Results = new Map()
  #used: Results = new Map()
  #hasNew = false

  /** `settings` are those that the results depend on. */
  constructor(path: string, settings: unknown) {
    codeVersion ??= hashCode()
    this.#path = path
    this.#version = JSON.stringify([codeVersion, settings])
    try {
      const [version, results] = deserialize(readFileSync(path))
      if (version === this.#version) this.#earlier = results
    } catch {
      // It is missing or damaged, so the files are read again.
    }
  }

  get(key: string, version: string): unknown {
    const found = this.#used.get(key) ?? this.#earlier.get(key)
    if (found?.[0] !== version) return undefined
    this.#used.set(key, found)
    return found[1]
  }

  set(key: string, version: string, value: unknown): void {
    this.#used.set(key, [version, value])
    this.#hasNew = true
  }

  /** Ends a scan: drops the results that it did not use, and stores the others. */
  save(): void {
    this.#earlier = this.#used
    this.#used = new Map()
    if (!this.#hasNew) return
    const partial = `${this.#path}.${randomUUID()}`
    try {
      mkdirSync(dirname(partial), { recursive: true })
      writeFileSync(partial, serialize([this.#version, this.#earlier]))
      renameSync(partial, this.#path)
      this.#hasNew = false
    } finally {
      rmSync(partial, { force: true })
    }
  }
}
