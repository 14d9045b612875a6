// Starts the Emscripten module inside proj-wasm. The package's own API is asynchronous, starts workers and fetches
// grids from the network. The module alone has no sockets, and its file system holds only what is added here.
import { createRequire } from 'node:module'
import { compileFunction } from 'node:vm'
import { databaseFile, gridFiles, type ProjFile, readPackageFile } from './files.js'

interface FileNode {
  usedBytes: number
  stream_ops: object
}

export interface ProjModule {
  HEAPF64: Float64Array
  ENV: Record<string, string>
  FS: {
    mkdir(path: string): void
    unlink(path: string): void
    readdir(path: string): string[]
    createFile(folder: string, name: string, properties: object, read: boolean, write: boolean): FileNode
    ErrnoError: new (errno: number) => Error
  }
  getValue(pointer: number, type: 'i32' | 'double'): number
  setValue(pointer: number, value: number, type: 'i32'): void
  stringToNewUTF8(text: string): number
  UTF8ToString(pointer: number): string
  [cFunction: `_${string}`]: (...values: number[]) => number
}

const DATA_FOLDER = '/proj'
const EIO = 29

/**
 * A CRS is first needed deep inside synchronous code, so the module's loader is made synchronous. Its version is pinned
 * for this reason.
 */
const EDITS: [from: string, to: string][] = [
  ['async function PROJModule(', 'return function('],
  ['export default PROJModule;', ''],
  ['const{createRequire}=await import("node:module");', ''],
  ['import.meta.url', '""'],
  ['var require=createRequire("")', 'var require=requireBuiltIn'],
  [
    'wasmExports=await createWasm();await run();',
    'wasmExports=Module.instantiate(getWasmImports()).exports;assignWasmExports(wasmExports);updateMemoryViews();' +
      'stackCheckInit();preRun();initRuntime();',
  ],
]

let compiled: { start: (options: object) => ProjModule; wasm: WebAssembly.Module } | undefined

function compile() {
  const source = EDITS.reduce((text, [from, to]) => {
    if (!text.includes(from))
      throw new Error(`This version of proj-wasm is not supported: it lacks "${from}".`)
    return text.replaceAll(from, to)
  }, readPackageFile('proj-emscripten.js').toString())
  const loader = compileFunction(source, ['requireBuiltIn'], { filename: 'proj-emscripten.js' })
  return {
    start: loader(createRequire(import.meta.url)),
    wasm: new WebAssembly.Module(readPackageFile('proj-emscripten.wasm')),
  }
}

export const isProjLoaded = (): boolean => compiled !== undefined

/** `log` gets PROJ's error messages. */
export function startModule(log: (line: string) => void): ProjModule {
  compiled ??= compile()
  const { start, wasm } = compiled
  const module = start({
    instantiate: (imports: WebAssembly.Imports) => new WebAssembly.Instance(wasm, imports),
    preRun: ({ ENV }: ProjModule) => Object.assign(ENV, { PROJ_DATA: DATA_FOLDER, PROJ_NETWORK: 'OFF' }),
    stdin: () => null,
    print: log,
    printErr: log,
  })
  // A PROJ string can name any path. These devices would read the process's input, or never end.
  for (const name of ['stdin', 'stdout', 'stderr', 'tty', 'tty1', 'random', 'urandom'])
    module.FS.unlink(`/dev/${name}`)
  module.FS.mkdir(DATA_FOLDER)
  for (const file of [databaseFile(), ...gridFiles()]) addFile(module, file)
  return module
}

/** The file stays on disk, since one geoid can be 80 MB. */
function addFile({ FS }: ProjModule, file: ProjFile): void {
  const node = FS.createFile(DATA_FOLDER, file.name, {}, true, false)
  node.usedBytes = file.size
  node.stream_ops = {
    ...node.stream_ops,
    read(_stream: unknown, heap: Int8Array, offset: number, length: number, position: number) {
      try {
        return file.read(heap.subarray(offset, offset + length), position)
      } catch {
        throw new FS.ErrnoError(EIO)
      }
    },
  }
}
